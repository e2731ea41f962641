"""What a game means, by plain evaluation in exact arithmetic. Nothing here is compiled, or shared with a kernel."""
