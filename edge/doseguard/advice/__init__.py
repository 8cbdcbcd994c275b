"""What dose would be wise, and why. Advice may be wrong or fail: the kernel has the last word."""
