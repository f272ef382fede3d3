"""Stand in for a pager: print what is posted to the address in PAGER_URL. Run: python pager.py"""

import os
from urllib.parse import urlsplit

from aiohttp import web


async def page(request: web.Request) -> web.Response:
    alert = await request.json()
    print(alert["state"], alert["text"], flush=True)
    return web.Response()


app, address = web.Application(), urlsplit(os.environ["PAGER_URL"])
app.router.add_post("/", page)
web.run_app(app, host=address.hostname, port=address.port, print=None)
