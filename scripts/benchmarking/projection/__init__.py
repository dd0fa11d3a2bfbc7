"""The full-size terahertz model on more ranks than this machine has cores."""
