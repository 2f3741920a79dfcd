"""The parser of Newick trees, which also reads those inside NEXUS files and logs."""
