export type Kind = "fido" | "piv" | "tpm";

export interface Settings {
  /** The origin to act for. Node.js needs it; a browser sends its own. */
  origin?: string;
  /** Where to look for the bridge. The default is 27520 to 27583. */
  ports?: readonly number[];
  /** Accepts a virtual bridge and asks no code of it. Any program can claim to be one, so never set this in production. */
  virtual?: boolean;
  /** False turns off the fallback to the browser's own WebAuthn. */
  fallback?: boolean;
  /** Asks the user for the six digits that the bridge shows. Null cancels. The default is a dialog in the page. */
  askCode?: (question: CodeQuestion) => string | null | Promise<string | null>;
}

export interface CodeQuestion {
  /** True after a wrong code. */
  retry: boolean;
  /** Including this one. */
  triesLeft: number;
  signal?: AbortSignal;
}

export interface Request<Options> {
  publicKey: Options;
  signal?: AbortSignal;
  /** A kind, a device's `id`, or "browser" for the browser's own WebAuthn. */
  device?: Kind | "browser" | (string & {});
}

/** Options in WebAuthn's JSON form, as the verifier sends them. */
export interface OptionsJSON {
  challenge: string;
  [member: string]: any;
}

export interface CredentialJSON {
  id: string;
  rawId: string;
  type: string;
  authenticatorAttachment?: string;
  response: Record<string, any>;
  clientExtensionResults: Record<string, any>;
  /** The bridge's claims. No signature covers them. */
  keybridge?: { kind: Kind; virtual?: boolean };
}

export interface Credential<Response> {
  id: string;
  rawId: ArrayBuffer;
  type: string;
  authenticatorAttachment: string | null;
  response: Response;
  getClientExtensionResults(): Record<string, any>;
  /** What to send to the verifier. JSON.stringify calls it. */
  toJSON(): CredentialJSON;
}

export interface Attestation {
  clientDataJSON: ArrayBuffer;
  attestationObject: ArrayBuffer;
  getTransports(): string[];
}

export interface Assertion {
  clientDataJSON: ArrayBuffer;
  authenticatorData: ArrayBuffer;
  signature: ArrayBuffer;
  userHandle: ArrayBuffer | null;
}

export interface Device {
  /** For `Request.device` only. Do not show it. */
  id: string;
  kind: Kind;
  virtual: boolean;
}

export interface DeviceList {
  devices: Device[];
  unavailable: { kind: Kind; code: string; message: string; hint: string }[];
}

export interface BridgeEvent {
  /** After "connected", "plugged" comes for each device that is present. */
  type: "connected" | "disconnected" | "plugged" | "unplugged" | "waiting_for_pin" | "waiting_for_touch" | "waiting_for_consent";
  device?: Device;
}

export class Keybridge {
  constructor(settings?: Settings);
  /** Enrols a device, or a device tag. */
  create(request: Request<OptionsJSON | PublicKeyCredentialCreationOptions>): Promise<Credential<Attestation>>;
  /** Signs in, signs a transaction, or has a device tag answer. */
  get(request: Request<OptionsJSON | PublicKeyCredentialRequestOptions>): Promise<Credential<Assertion>>;
  devices(request?: { signal?: AbortSignal }): Promise<DeviceList>;
  /** Yields events, across restarts of the bridge, until the signal aborts or the loop is left. */
  events(request?: { signal?: AbortSignal }): AsyncGenerator<BridgeEvent, void, void>;
}

/** A DOMException whose `code` is a string. Its `message` and `hint` are safe to show. */
export interface KeybridgeError extends Omit<DOMException, "code"> {
  readonly code: string;
  /** What the user can do next. */
  readonly hint: string;
  /** What the program on the port said, for a developer's log. Never show it: that program may be another user's. */
  readonly untrustedDetail: string;
}
export const KeybridgeError: new (code: string, untrustedDetail?: string) => KeybridgeError;
