"""The functions and classes that `cutwater` exports, and the runs that the commands make of them."""
