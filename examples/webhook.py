"""Post every alert to the address in PAGER_URL. Run: ccount worker -A webhook:app"""

import os

import aiohttp

from agents import Alert, App

app = App("ccount.toml")


@app.on_alert
async def page(alert: Alert) -> None:
    """An alert can come twice, so the pager is given its id. If this raises, it is called again."""
    body = {"id": alert.id, "state": alert.state, "text": alert.message}
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        await session.post(os.environ["PAGER_URL"], json=body)
