"""One adapter a peer. Importing an adapter raises `harness.Skip` where its peer is missing."""
