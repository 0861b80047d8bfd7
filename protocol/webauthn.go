// Package protocol defines what crosses the wire between a caller, the bridge
// and the verifier. The WebAuthn types follow the JSON forms of WebAuthn
// Level 3, so they are interchangeable with a browser's.
package protocol

import (
	"encoding/base64"
	"errors"
	"strings"
)

// Bytes is binary data that travels as unpadded base64url.
type Bytes []byte

// String returns the wire form.
func (b Bytes) String() string { return base64.RawURLEncoding.EncodeToString(b) }

// MarshalText implements [encoding.TextMarshaler].
func (b Bytes) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

var toURLAlphabet = strings.NewReplacer("+", "-", "/", "_")

// UnmarshalText accepts padding and the standard alphabet too, because WebAuthn
// libraries in the field send both.
func (b *Bytes) UnmarshalText(text []byte) error {
	decoded, err := base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(strings.TrimRight(string(text), "=")))
	if err != nil {
		return errors.New("a binary value is not base64url")
	}
	*b = decoded
	return nil
}

// Algorithm is a COSE algorithm identifier.
type Algorithm int

// The signature algorithms that devices use.
const (
	ES256 Algorithm = -7
	EdDSA Algorithm = -8
	ES384 Algorithm = -35
	RS256 Algorithm = -257
)

// Requirement says how much a site wants user verification or a discoverable
// credential.
type Requirement string

// The requirements.
const (
	Required    Requirement = "required"
	Preferred   Requirement = "preferred"
	Discouraged Requirement = "discouraged"
)

// PublicKey is the only credential type that WebAuthn defines.
const PublicKey = "public-key"

// CreationOptions is PublicKeyCredentialCreationOptionsJSON.
type CreationOptions struct {
	RP                     RelyingParty           `json:"rp"`
	User                   UserEntity             `json:"user"`
	Challenge              Bytes                  `json:"challenge"`
	PubKeyCredParams       []CredentialParameters `json:"pubKeyCredParams"`
	Timeout                int64                  `json:"timeout,omitempty"` // milliseconds
	ExcludeCredentials     []CredentialDescriptor `json:"excludeCredentials,omitempty"`
	AuthenticatorSelection AuthenticatorSelection `json:"authenticatorSelection,omitzero"`
	Attestation            string                 `json:"attestation,omitempty"`
	Extensions             ExtensionInputs        `json:"extensions,omitzero"`
}

// RequestOptions is PublicKeyCredentialRequestOptionsJSON.
type RequestOptions struct {
	Challenge        Bytes                  `json:"challenge"`
	Timeout          int64                  `json:"timeout,omitempty"` // milliseconds
	RPID             string                 `json:"rpId,omitempty"`
	AllowCredentials []CredentialDescriptor `json:"allowCredentials,omitempty"`
	UserVerification Requirement            `json:"userVerification,omitempty"`
	Extensions       ExtensionInputs        `json:"extensions,omitzero"`
}

// RelyingParty is the site that a credential belongs to.
type RelyingParty struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name"`
}

// UserEntity is the account that a credential belongs to.
type UserEntity struct {
	ID          Bytes  `json:"id"`
	Name        string `json:"name"`
	DisplayName string `json:"displayName"`
}

// CredentialParameters is one algorithm that a site accepts.
type CredentialParameters struct {
	Type string    `json:"type"`
	Alg  Algorithm `json:"alg"`
}

// CredentialDescriptor is an entry of an allow or exclude list.
type CredentialDescriptor struct {
	Type       string   `json:"type"`
	ID         Bytes    `json:"id"`
	Transports []string `json:"transports,omitempty"`
}

// AuthenticatorSelection says what kind of credential a site wants.
type AuthenticatorSelection struct {
	AuthenticatorAttachment string      `json:"authenticatorAttachment,omitempty"`
	ResidentKey             Requirement `json:"residentKey,omitempty"`
	RequireResidentKey      bool        `json:"requireResidentKey,omitempty"`
	UserVerification        Requirement `json:"userVerification,omitempty"`
}

// ExtensionInputs holds the extensions that the bridge knows. It ignores
// others, as WebAuthn requires.
type ExtensionInputs struct {
	AppID        string `json:"appid,omitempty"`
	AppIDExclude string `json:"appidExclude,omitempty"`
	CredProps    bool   `json:"credProps,omitempty"`
	// AnyCard lets a card answer a sign-in although allowCredentials does not
	// list it. With an empty list, only a card may. Browsers ignore it.
	AnyCard bool `json:"keybridgeAnyCard,omitempty"`
	// Request is the verifier's signed request, which a paired bridge demands.
	Request string `json:"keybridgeRequest,omitempty"`
	// Transaction turns a sign-in into the signing of a statement.
	Transaction *Transaction `json:"keybridgeTransaction,omitempty"`
	// DeviceTag makes a creation enrol a [DeviceTag], and a request ask one.
	DeviceTag bool `json:"keybridgeDeviceTag,omitempty"`
}

// ExtensionOutputs holds the results of the extensions that were asked for.
type ExtensionOutputs struct {
	AppID        *bool                 `json:"appid,omitempty"`
	AppIDExclude *bool                 `json:"appidExclude,omitempty"`
	CredProps    *CredentialProperties `json:"credProps,omitempty"`
}

// CredentialProperties is the result of the credProps extension.
type CredentialProperties struct {
	Discoverable bool `json:"rk"`
}

// Credential is what the two kinds of response have in common.
type Credential struct {
	ID                      Bytes            `json:"id"`
	RawID                   Bytes            `json:"rawId"`
	Type                    string           `json:"type"`
	AuthenticatorAttachment string           `json:"authenticatorAttachment,omitempty"`
	ClientExtensionResults  ExtensionOutputs `json:"clientExtensionResults"`
	Keybridge               *Source          `json:"keybridge,omitempty"`
}

// Source is what the bridge adds to a standard response. No signature covers
// it, so a verifier must treat every field as a claim until it has checked it.
type Source struct {
	Kind    Kind `json:"kind"`
	Virtual bool `json:"virtual,omitempty"`
	// Certificate is a card's PIV authentication certificate, in DER.
	Certificate Bytes `json:"certificate,omitempty"`
	// SlotAttestation is a YubiKey's attestation of slot 9a followed by the
	// certificate of the slot f9 key that signed it, both in DER.
	SlotAttestation []Bytes `json:"slotAttestation,omitempty"`
}

// RegistrationResponse is RegistrationResponseJSON.
type RegistrationResponse struct {
	Credential
	Response AttestationResponse `json:"response"`
}

// AttestationResponse is AuthenticatorAttestationResponseJSON.
type AttestationResponse struct {
	ClientDataJSON     Bytes     `json:"clientDataJSON"`
	AuthenticatorData  Bytes     `json:"authenticatorData,omitempty"`
	Transports         []string  `json:"transports"`
	PublicKey          Bytes     `json:"publicKey,omitempty"` // SubjectPublicKeyInfo
	PublicKeyAlgorithm Algorithm `json:"publicKeyAlgorithm,omitempty"`
	AttestationObject  Bytes     `json:"attestationObject"`
}

// AuthenticationResponse is AuthenticationResponseJSON.
type AuthenticationResponse struct {
	Credential
	Response AssertionResponse `json:"response"`
}

// AssertionResponse is AuthenticatorAssertionResponseJSON.
type AssertionResponse struct {
	ClientDataJSON    Bytes `json:"clientDataJSON"`
	AuthenticatorData Bytes `json:"authenticatorData"`
	Signature         Bytes `json:"signature"`
	UserHandle        Bytes `json:"userHandle,omitempty"`
}
