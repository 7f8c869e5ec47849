"""What long computations need: compilation, threads, memory and a progress bar."""
