"""One curve and a polyline in, a proved band for each piece out. The polylines come from `search/`.

Start with `curve`, then `bands`.
"""
