// A web application on npm's openid-client. Arguments: its port, the issuer, its client ID.
// Its secret is in SECRET. Each page shows the outcome in #result.
import { createServer } from "node:http";
import * as client from "openid-client";

const [port, issuer, id] = process.argv.slice(2);
const self = `http://127.0.0.1:${port}`;
const config = await client.discovery(new URL(issuer), id, undefined, client.ClientSecretBasic(process.env.SECRET), { execute: [client.allowInsecureRequests] });
client.enableNonRepudiationChecks(config);

let checks, tokens;

const pages = {
  async "/login"(url) {
    checks = { pkceCodeVerifier: client.randomPKCECodeVerifier(), expectedState: client.randomState(), expectedNonce: client.randomNonce() };
    if (url.searchParams.has("max_age")) checks.maxAge = Number(url.searchParams.get("max_age"));
    return client.buildAuthorizationUrl(config, {
      ...Object.fromEntries(url.searchParams), redirect_uri: `${self}/callback`, scope: "openid email", state: checks.expectedState, nonce: checks.expectedNonce,
      code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier), code_challenge_method: "S256",
    });
  },
  async "/callback"(url) {
    tokens = await client.authorizationCodeGrant(config, url, checks);
    const { sub, acr, mfatype } = tokens.claims();
    const { email } = await client.fetchUserInfo(config, tokens.access_token, sub);
    return `signed in: ${acr} ${mfatype} ${email}`;
  },
  async "/refresh"() {
    tokens = await client.refreshTokenGrant(config, tokens.refresh_token);
    return `refreshed: active=${(await client.tokenIntrospection(config, tokens.access_token)).active}`;
  },
  async "/logout"() {
    return client.buildEndSessionUrl(config, { id_token_hint: tokens.id_token, post_logout_redirect_uri: `${self}/bye` });
  },
  async "/bye"() {
    return "signed out";
  },
};

createServer(async (request, response) => {
  const url = new URL(request.url, self);
  const result = await pages[url.pathname]?.(url).catch((error) => `failed: ${error.error ?? error.message}`);
  if (result instanceof URL) response.writeHead(303, { Location: result.href }).end();
  else response.writeHead(200, { "Content-Type": "text/html" }).end(`<p id="result">${result}</p>`);
}).listen(Number(port), "127.0.0.1", () => console.log("ready"));
