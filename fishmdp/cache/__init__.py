"""Built matrices kept on disk, and the fingerprints that key them."""
