"""What runs every engine: chunks, threads, devices, progress, starts and running on."""
