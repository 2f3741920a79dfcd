"""The analyses. Each starts from a split profile, and none asks which device it runs on."""
