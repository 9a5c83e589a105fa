"""Read sales and items files in the forms in which people save them.

`reading.read_sales` passes a file through `formats`, `layout` and `cleaning`, in that order.
`items` reads the items file. The other modules at this level are shared by those four folders.
"""
