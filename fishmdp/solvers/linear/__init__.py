"""The linear systems that give a policy's value."""
