// The emulator provides the atomic operations.
