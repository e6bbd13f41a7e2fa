"""The simplex between two images, for the squared Euclidean distance.

That cost is a sum over the two axes. So the cheapest arc of every pixel follows from
one pass along the rows and one along the columns, and the network holds only a small
window around it. Each pair starts from the pair of images half as fine.
"""
