"""The core on real sockets: listener, upstreams, learner process and admin routes."""
