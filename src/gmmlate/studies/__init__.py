"""The replication: callers of the public library that know about schools and examiners. Not a public interface."""
