import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

webhook = Webhook(sys.argv[2])


class Receiver(BaseHTTPRequestHandler):
    def lines(self, body):
        if self.path == "/raw":
            webhook.verify(body, dict(self.headers), json_parse=False)
            return body
        message = webhook.verify(body, dict(self.headers))
        if message.get("type") != "sealog.lines":
            return body
        return "".join(line + "\n" for line in message["data"]["lines"]).encode()

    def do_POST(self):
        try:
            status, lines = 204, self.lines(self.rfile.read(int(self.headers["content-length"])))
        except WebhookVerificationError:
            status, lines = 401, b""
        except ValueError:
            status, lines = 400, b""
        for name, text in [("lines", lines), ("statuses", b"%d\n" % status)]:
            with open(name, "ab") as file:
                file.write(text)
        self.send_response(status)
        self.end_headers()


HTTPServer(("127.0.0.1", int(sys.argv[1])), Receiver).serve_forever()
