"""The watchlist as a DataFrame: python examples/http_watchlist.py [HOST:PORT]"""

import sys

import pandas as pd

address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:9464"
table = pd.read_json(f"http://{address}/api/symbols", dtype={"symbol": str}).set_index("symbol")
print(table.sort_values("volatility", ascending=False)[["status", "volatility", "var", "es"]])
