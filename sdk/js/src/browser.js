// The browser's own WebAuthn.
/** @import { CredentialJSON, OptionsJSON } from "../types.js" */
import { KeybridgeError } from "./errors.js";

/** @param {OptionsJSON} options @returns {boolean} */
function browserCan(options) {
  // A browser would sign a transaction without showing it, and take a device tag for a sign-in key.
  const { keybridgeTransaction, keybridgeDeviceTag } = options.extensions ?? {};
  return !!globalThis.PublicKeyCredential?.parseRequestOptionsFromJSON && !keybridgeTransaction && !keybridgeDeviceTag;
}

/** Says whether a security key in the browser could stand in for the bridge. @param {OptionsJSON} options @param {string | undefined} device @returns {boolean} */
export function mayFallBack(options, device) {
  if (!browserCan(options)) return false;
  if (device) return device === "fido";
  /** @type {{transports?: string[]}[]} */
  const allowed = options.allowCredentials ?? [];
  if (!allowed.length) return !options.extensions?.keybridgeAnyCard && options.authenticatorSelection?.authenticatorAttachment !== "platform";
  return allowed.some(({ transports }) => !transports?.length || transports.some((name) => name !== "smart-card" && name !== "internal"));
}

/** @param {"create" | "get"} ceremony @param {any} options @param {AbortSignal | undefined} signal @returns {Promise<CredentialJSON>} */
export async function askBrowser(ceremony, options, signal) {
  if (!browserCan(options)) throw new KeybridgeError("browser_unsupported");
  try {
    const credential = ceremony === "create"
      ? await navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(options), signal })
      : await navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(options), signal });
    return /** @type {PublicKeyCredential} */ (credential).toJSON();
  } catch (error) {
    signal?.throwIfAborted();
    const { name, message } = /** @type {Error} */ (error);
    /** @type {Record<string, string>} */
    const codes = { InvalidStateError: "credential_excluded", SecurityError: "rp_id_not_allowed", NotSupportedError: "unsupported", TypeError: "bad_request", EncodingError: "bad_request" };
    throw new KeybridgeError(codes[name] ?? "browser_refused", message);
  }
}
