"""What requests and answers mean, protocol by protocol. `interpreter.Interpreter` is the way in."""
