"""Three turns with Claude and a stream from GPT, with only the standard library."""

import json
import os
from urllib.request import Request, urlopen

RULES = "Answer in one short, polite sentence. " * 600


def post(url, body):
    return urlopen(Request(url, json.dumps(body).encode(), {"content-type": "application/json"}))


messages = []
for question in ["Où est la gare ?", "Is it far?", "Thanks"]:
    messages.append({"role": "user", "content": question})
    request = {"model": "claude-sonnet-4-6", "max_tokens": 99, "temperature": 1.0, "system": RULES, "messages": messages}
    answer = json.load(post(os.environ["ANTHROPIC_BASE_URL"] + "/v1/messages", request))
    messages.append({"role": "assistant", "content": answer["content"]})
    print(answer["content"][0]["text"])

request = {"model": "gpt-5.2", "instructions": RULES, "input": "Hello", "stream": True}
post(os.environ["OPENAI_BASE_URL"] + "/responses", request).read()
