# @package _global_
# Nothing, for a search that is given on the command line.
search: {}
