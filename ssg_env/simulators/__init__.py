"""Games that are Python code, as exact transitions. Plain Python, so that the certificate checker can use it too."""
