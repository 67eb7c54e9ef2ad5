"""Made-up support tickets of an online shop, for the demo and the tutorial."""

import random
import re
from datetime import UTC, datetime, timedelta

_CHOICE = re.compile(r"\{([^{}]*)\}")
_OPENING = "{|||Hi, |Hello, |Hello again. |Please help: |Good morning. }"
_CLOSING = "{|||| Thanks.| What can I do?| Can you check?| Please get back to me.}"
_ITEM = "{jacket|kettle|lamp|boots|headphones|backpack|blender|tent|desk chair|rug|watch|scarf}"
_AGO = "{yesterday|on Monday|last week|two weeks ago|ten days ago|last month|on Friday}"
_USUAL = (
    "{I am still waiting for|I have not received|there is no sign of|where is} {my|the} refund "
    f"for the {_ITEM} {{I returned|I sent back|that you got back}} {_AGO}. "
    "{When will the refund reach my account?|The refund was promised within a week.|"
    "I would like my money back.|Has the refund been issued?}",
    f"{{I was|my card was|I have been}} charged twice for {{the|one|my}} {_ITEM} {_AGO}. "
    "{My statement shows a duplicate charge.|There are two identical charges on my card.|"
    "Please cancel the second charge.|My bank confirms the double charge.}",
    f"{{my|the}} parcel with the {_ITEM} {{has not arrived|is late|never arrived|is stuck}}. "
    f"{{The tracking|Parcel tracking|The courier's tracking}} {{last changed|stopped}} {_AGO}. "
    "{When is the delivery?|Is the parcel lost?|I need a delivery date.}",
    "{I forgot my password|I cannot log in with my password|my password is not accepted} "
    "{on the website|in the app|on my phone|on my laptop}, and the password reset "
    "{email never comes|link has expired|link does not work|code is rejected|page is blank}.",
    f"the {_ITEM} {{arrived|came|was delivered}} {{damaged|broken|damaged and dirty}}, with "
    "{a crack|deep scratches|a dent|a torn box|a missing part}. "
    "{I would like a replacement.|Can you replace the damaged item?|I have photos of the damage.}",
    "{my|the|your} {discount|voucher|birthday discount|newsletter discount} code "
    f"{{is not accepted|says invalid|has no effect|gives no discount}} for the {_ITEM}. "
    "{The coupon should still be valid.|Could you apply the discount?|It promised 20% off.}",
)
_OUTAGE = (
    "the checkout page {crashes|freezes|shows error 502|times out} "
    "{when I press pay|at the last step|after I enter my address|every time} "
    "{in Firefox|in Safari|in Chrome|on my tablet}. "
    "{Is your checkout down?|I cannot finish the checkout.|The server error keeps coming back.}",
)

Ticket = dict[str, str]


def sample_tickets() -> tuple[list[Ticket], list[Ticket]]:
    """Returns eight weeks of tickets, and today's, among which a new topic has come up."""
    rng, now = random.Random(0), datetime.now(UTC)

    def ticket(number: int, topics: tuple[str, ...], days_ago: float) -> Ticket:
        text = _CHOICE.sub(
            lambda found: rng.choice(found[1].split("|")), _OPENING + rng.choice(topics) + _CLOSING
        )
        text = re.sub(r"(^|\. )[a-z]", lambda found: found[0].upper(), text)
        created = f"{now - timedelta(days=days_ago):%Y-%m-%d %H:%M}"
        return {"id": f"t{number}", "text": text, "created": created}

    old = [ticket(n, _USUAL, 55 - 54 * n / 1200) for n in range(1200)]
    return old, [
        ticket(1200 + n, _OUTAGE if n % 4 else _USUAL, (120 - n) / 240) for n in range(120)
    ]
