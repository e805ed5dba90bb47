"""The process in which a worker executes Python work. services/worker describes its protocol."""
