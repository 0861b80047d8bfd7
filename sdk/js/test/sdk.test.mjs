import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:http";
import { test } from "node:test";
import { Keybridge } from "keybridge";

const origin = "https://tax.example.com";
const publicKey = { challenge: "AQID" };
const credential = { id: "AQ", rawId: "AQ", response: { clientDataJSON: "e30", attestationObject: "BAUG", authenticatorData: "AQ", signature: "Ag" } };
const dictation = "type 123456";

function codeOf(attestationObject) {
  const hashed = createHash("sha256").update(Buffer.from([1, 2, 3])).digest();
  const sum = createHash("sha256").update("keybridge confirmation 1\0").update(hashed).update(attestationObject).digest();
  return String(sum.readUInt32BE() % 1e6).padStart(6, "0");
}
const code = codeOf(Buffer.from([4, 5, 6]));

// A stand-in for a bridge. A reply is [status, body], or a handler.
async function mock(replies = {}) {
  const seen = [];
  const server = createServer(async (request, response) => {
    let body = "";
    for await (const chunk of request) body += chunk;
    const route = request.url.split("/").pop();
    seen.push({ route, body: body && JSON.parse(body) });
    const reply = replies[route] ?? [200, route === "status" ? { product: "keybridge" } : credential];
    if (typeof reply === "function") reply(response);
    else response.writeHead(reply[0], { Connection: "close" }).end(JSON.stringify(reply[1]));
  }).unref();
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { port: server.address().port, seen, stop() { server.close(); server.closeAllConnections(); } };
}
const client = (mocks, settings) => new Keybridge({ origin, ports: mocks.map(({ port }) => port), ...settings });

test("buffers are encoded and extensions pass untouched", async () => {
  const bridge = await mock();
  const extensions = { keybridgeRequest: "a.b.c", unknown: { x: [1] } };
  const result = await client([bridge]).get({ publicKey: { challenge: Buffer.from([0, 251, 255]).subarray(1), extensions }, device: "piv" });
  assert.deepEqual(bridge.seen.at(-1).body, { publicKey: { challenge: "-_8", extensions }, device: "piv" });
  assert.deepEqual(JSON.parse(JSON.stringify(result)), credential);
  assert.deepEqual([...new Uint8Array(result.response.signature)], [2]);
  await assert.rejects(client([bridge]).get({ publicKey: {} }), { name: "TypeError", code: "bad_request" });
});

test("only the right code releases a credential, in three tries", async () => {
  const bridge = await mock();
  const enrol = (...typed) => client([bridge], { askCode: () => typed.shift() }).create({ publicKey });
  assert.equal((await enrol("1", "", ` ${code.slice(0, 3)} ${code.slice(3)}`)).id, "AQ");
  assert.equal(bridge.seen.at(-1).body.confirm, true);
  await assert.rejects(enrol("1", "2", "3", code), { code: "confirmation_failed" });
  await assert.rejects(enrol(null), { code: "cancelled" });
  await assert.rejects(client([bridge]).create({ publicKey }), { code: "confirmation_unavailable" });
});

test("a key chosen for its guessable code is refused", async () => {
  let n = 0;
  while (!/^(\d)\1{5}$/.test(codeOf(String(n)))) n++;
  const bridge = await mock({ create: [200, { ...credential, response: { ...credential.response, attestationObject: btoa(n) } }] });
  await assert.rejects(client([bridge], { askCode: () => codeOf(String(n)) }).create({ publicKey }), { code: "confirmation_failed" });
});

test("claiming to be virtual skips the code only with the opt-in", async () => {
  const virtual = await mock({ status: [200, { product: "keybridge", virtual: true }] });
  await assert.rejects(client([virtual], { askCode: () => code }).create({ publicKey }), { code: "bridge_virtual" });
  await client([virtual], { virtual: true }).create({ publicKey });
  const late = await mock({ create: [200, { ...credential, keybridge: { virtual: true } }] });
  await assert.rejects(client([late], { virtual: true, askCode: () => "1" }).create({ publicKey }), { code: "confirmation_failed" });
});

test("no text from the port is passed on for showing", async () => {
  for (const [sent, want] of [["pin_blocked", "pin_blocked"], [dictation, "bad_reply"], ["constructor", "bad_reply"]]) {
    const problem = { code: sent, name: dictation, detail: dictation, hint: dictation };
    const bridge = await mock({ get: [403, problem], devices: [200, { devices: [{ kind: dictation }], unavailable: [{ kind: "tpm", ...problem }] }] });
    const error = await client([bridge]).get({ publicKey }).catch((e) => e);
    assert.ok(error instanceof DOMException);
    assert.equal(error.code, want);
    assert.match(error.untrustedDetail, /123456/);
    assert.doesNotMatch(JSON.stringify([error, String(error), await client([bridge]).devices()]), /123456/);
  }
});

test("several answers are refused, and an enrolment looks at every port", async () => {
  const replies = { status: [403, { code: "peer_not_allowed" }] };
  const keybridge = client([await mock(replies), await mock()], { askCode: () => code });
  await keybridge.get({ publicKey });
  delete replies.status;
  await keybridge.get({ publicKey });
  await assert.rejects(keybridge.create({ publicKey }), { code: "bridge_ambiguous" });
});

test("a bridge that moves is found again, past a silent port", async () => {
  const replies = { status: [403, { code: "origin_not_allowed" }] };
  const [first, second, silent] = [await mock(), await mock(replies), await mock({ status() {} })];
  const keybridge = client([silent, first, second]);
  await keybridge.get({ publicKey });
  first.stop();
  await assert.rejects(client([first]).devices(), { code: "bridge_missing" });
  await assert.rejects(client([second]).devices(), { code: "origin_not_allowed" });
  delete replies.status;
  await keybridge.get({ publicKey });
  assert.equal(second.seen.at(-1).route, "get");
  silent.stop();
});

test("an abort ends a ceremony or an open question", async () => {
  const [first, second] = [new AbortController(), new AbortController()];
  const bridge = await mock({ get: () => first.abort() });
  await assert.rejects(client([bridge]).get({ publicKey, signal: first.signal }), { name: "AbortError" });
  const askCode = () => new Promise(() => second.abort());
  await assert.rejects(client([bridge], { askCode }).create({ publicKey, signal: second.signal }), { name: "AbortError" });
  bridge.stop();
});

test("events are filtered, and end with the loss of the bridge", async () => {
  const bridge = await mock({ events: (response) => response.end(`data: {"type":"${dictation}"}\n\ndata: {"type":"waiting_for_pin"}\n\n`) });
  const types = [];
  for await (const { type } of client([bridge]).events()) if (types.push(type) === 3) break;
  assert.deepEqual(types, ["connected", "waiting_for_pin", "disconnected"]);
  bridge.stop();
});

test("a device tag goes to the bridge, and never to the browser", async (t) => {
  globalThis.PublicKeyCredential = { parseRequestOptionsFromJSON() { throw new Error("the browser was asked"); } };
  t.after(() => delete globalThis.PublicKeyCredential);
  const [bridge, tag] = [await mock(), { ...publicKey, extensions: { keybridgeDeviceTag: true } }];
  await client([bridge]).get({ publicKey: tag });
  assert.deepEqual(bridge.seen.at(-1).body.publicKey, tag);
  bridge.stop();
  await assert.rejects(client([bridge]).get({ publicKey }), { code: "browser_refused" });
  for (const call of ["create", "get"]) {
    await assert.rejects(client([bridge])[call]({ publicKey: tag, device: "fido" }), { code: "bridge_missing" });
    await assert.rejects(client([bridge])[call]({ publicKey: tag, device: "browser" }), { code: "browser_unsupported" });
  }
});
