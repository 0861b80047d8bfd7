// Package assurance turns the evidence of a sign-in into an assurance level.
package assurance

import (
	"slices"

	"example.com/keybridge/protocol"
)

// Hardware is what a chain to one of the operator's roots proved about a key.
// The values are stored.
type Hardware string

// The kinds of proof.
const (
	Unproven Hardware = ""
	// FIDOKey, TPM and AndroidKey have a trusted attestation.
	FIDOKey    Hardware = "fido"
	TPM        Hardware = "tpm"
	AndroidKey Hardware = "android"
	// Card has a certificate under a hardware policy.
	Card Hardware = "card"
	// PINSlot and OpenSlot are attested YubiKey PIV slots that do and do not demand a PIN.
	PINSlot  Hardware = "pin-slot"
	OpenSlot Hardware = "open-slot"
)

// Evidence is what a sign-in proved. A caller's claims have no place in it.
// Sessions store a key's part of it.
type Evidence struct {
	// UserVerified and Syncable are signed flags.
	UserVerified bool     `json:"userVerified,omitempty"`
	Syncable     bool     `json:"syncable,omitempty"`
	Hardware     Hardware `json:"hardware,omitempty"`
	// Why says what proved Hardware, or why nothing did.
	Why string `json:"why,omitempty"`
	// RevocationUnknown says that a card was let in without a revocation status.
	RevocationUnknown bool `json:"revocationUnknown,omitempty"`

	// NoKey says that no key signed. Code is the method of a one-time code, if any.
	NoKey, Password bool            `json:"-"`
	Code            protocol.Method `json:"-"`
}

// Level is an assurance level with its RFC 8176 methods and its reason.
type Level struct {
	AAL    protocol.AAL
	AMR    []string
	Reason string
}

func level(aal protocol.AAL, why string, amr ...string) Level {
	return Level{AAL: aal, AMR: amr, Reason: string(aal) + ": " + why}
}

// Of rates an accepted sign-in. The methods claim only what is proven: "hwk"
// takes a trusted root, and "pin" a key that cannot sign without one.
func Of(e Evidence) Level {
	if e.NoKey {
		return withoutKey(e)
	}
	alone := ofKey(e)
	if !e.Password {
		return alone
	}
	amr := append([]string{"pwd"}, alone.AMR...)
	if !slices.Contains(amr, "mfa") {
		amr = append(amr, "mfa")
	}
	switch {
	case alone.AAL == protocol.AAL1 && e.Hardware == FIDOKey && !e.Syncable:
		return level(protocol.AAL3, "a password, and a key that is "+e.Why, amr...)
	case alone.AAL == protocol.AAL1:
		return level(protocol.AAL2, "a password and a key", amr...)
	}
	return Level{alone.AAL, amr, alone.Reason}
}

// Vouched rates a sign-in that an upstream provider checked, and we did not.
func Vouched(aal protocol.AAL, amr []string) Level {
	return level(aal, "the word of the user's own organisation", append([]string{}, amr...)...)
}

func withoutKey(e Evidence) Level {
	code := "otp"
	if e.Code == protocol.MethodSMS {
		code = "sms"
	}
	switch {
	case e.Password && e.Code != "":
		return level(protocol.AAL2, "a password and a one-time code", "pwd", code, "mfa")
	case e.Password:
		return level(protocol.AAL1, "one factor: a password", "pwd")
	}
	return level(protocol.AAL1, "one factor: a one-time code", code)
}

func ofKey(e Evidence) Level {
	key := "hwk"
	if e.Hardware == Unproven || e.Syncable {
		key = "swk"
	}
	switch {
	// A card's flags are the bridge's word. Its certificate or attestation is the proof.
	case e.Hardware == OpenSlot:
		return level(protocol.AAL1, "the attested slot signs without a PIN", "hwk")
	case e.RevocationUnknown:
		return level(protocol.AAL2, "the card's revocation status is unknown", "hwk", "sc", "pin", "mfa")
	case e.Hardware == Card, e.Hardware == PINSlot:
		return level(protocol.AAL3, e.Why, "hwk", "sc", "pin", "mfa")

	case !e.UserVerified:
		return level(protocol.AAL1, "one factor: the key did not verify its user", key, "user")
	case e.Hardware == Unproven:
		return level(protocol.AAL2, e.Why, key, "user", "mfa")
	case e.Syncable:
		return level(protocol.AAL2, "the key can be synced to other devices", key, "user", "mfa")
	case e.Hardware == FIDOKey:
		return level(protocol.AAL3, "the key verified its user and is "+e.Why, key, "user", "mfa")
	}
	// A TPM or Android keystore signs flags that software wrote.
	return level(protocol.AAL2, "the key is in hardware, but its attestation cannot prove the PIN", key, "user", "mfa")
}
