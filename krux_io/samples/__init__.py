"""Sample IDs: recognise their spellings, and match them across inputs."""
