// Sends one PUT without a body, signed with the account's shared key.
const [account, key, url, query, tier] = process.argv.slice(1);
const headers = {
  ...(tier && { "x-ms-access-tier": tier }),
  "x-ms-date": new Date().toUTCString(),
  "x-ms-version": "2023-11-03",
};
const lines = Object.entries(headers).map(([name, value]) => `${name}:${value}`);
const signed = ["PUT", ...Array(11).fill(""), ...lines, `/${account}${new URL(url).pathname}`, query];
const hmac = require("crypto").createHmac("sha256", Buffer.from(key, "base64"));
headers.authorization = `SharedKey ${account}:${hmac.update(signed.join("\n")).digest("base64")}`;
fetch(url, { method: "PUT", headers, signal: AbortSignal.timeout(60000) }).then(async (reply) => {
  if (!reply.ok) throw new Error(await reply.text());
});
