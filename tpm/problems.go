package tpm

import (
	"fmt"

	"example.com/keybridge/protocol"
)

// A refusal makes a new Problem each time, as the daemon may fill in its rest.
type refusal struct {
	code         protocol.Code
	detail, hint string
}

func (r refusal) problem() error {
	return &protocol.Problem{Code: r.code, Detail: r.detail, Hint: r.hint}
}

// because keeps the cause, which may name a file, out of what a caller sees.
func because(r refusal, cause error) error { return fmt.Errorf("%w (%w)", r.problem(), cause) }

const enrolAgain = "Sign in another way, then enrol this computer again."

var (
	errMissing = refusal{protocol.CodeDeviceUnavailable,
		"No TPM 2.0 was found.", hintMissing}
	errPermission = refusal{protocol.CodeDeviceUnavailable,
		"This user may not use the TPM.", hintPermission}
	errUnreachable = refusal{protocol.CodeDeviceUnavailable,
		"The TPM does not accept a connection.", hintUnreachable}
	errBlocked = refusal{protocol.CodeUnsupported,
		"Windows blocks a TPM command that the bridge needs. Proving the TPM's vendor takes an administrator.",
		"Unset KEYBRIDGE_TPM to reach the TPM through Windows Hello, or ask an administrator about the policy on blocked TPM commands."}
	errForeign = refusal{protocol.CodeDeviceFailed,
		"Windows encrypted the bridge's TPM files for another user or computer, or they are damaged.",
		"Use the Windows account and computer that enrolled. If an administrator reset your Windows password, " +
			"sign in another way, delete the bridge's folder tpm and enrol this computer again."}
	errOwnerPassword = refusal{protocol.CodeDeviceUnavailable,
		"The TPM has an owner password, and no storage key that the bridge can use.",
		`Ask an administrator to store one at handle 0x81000001, as "Owner password" in docs/tpm.md shows.`}
	errFailed = refusal{protocol.CodeDeviceFailed,
		"The TPM failed, or gave an answer that makes no sense.",
		"Try again. If it keeps failing, restart the computer."}
	errStorage = refusal{protocol.CodeDeviceFailed,
		"The bridge cannot update its TPM files, so it gave out no signature.",
		"Check that the disk has room and that the bridge's folder is writable, then try again."}
	errDamaged = refusal{protocol.CodeDeviceFailed,
		"The file of this TPM credential is damaged, or comes from a newer Keybridge.",
		"Upgrade Keybridge if you used a newer one. Otherwise sign in another way, then enrol this computer again."}
	errPINDamaged = refusal{protocol.CodeDeviceFailed,
		"The file that guards the TPM's PIN is damaged, or comes from a newer Keybridge.",
		"Restore it from a backup or upgrade Keybridge. Otherwise give the PIN up with: keybridge pin reset"}
	errNoEKCertificate = refusal{protocol.CodeUnsupported,
		"The TPM holds no RSA-2048 or P-256 EK certificate.",
		"It can sign in, but not prove its vendor. Where a site demands that, use a security key."}
	errEndorsementPassword = refusal{protocol.CodeUnsupported,
		"The TPM has an endorsement password, so it cannot prove its vendor.", hintEndorsement}
	errAIKDamaged = refusal{protocol.CodeDeviceFailed,
		"The file of this verifier's attestation key is damaged, or comes from a newer Keybridge.",
		"Upgrade Keybridge if you used a newer one. Otherwise delete the folder tpm/aiks; credentials are not affected."}
	errAlgorithm = refusal{protocol.CodeUnsupported,
		"The site accepts neither ES256 nor RS256, the algorithms of TPM keys.",
		"Use a security key instead."}
	errExcluded = refusal{protocol.CodeCredentialExcluded,
		"This computer's TPM is already enrolled for the account.",
		"Sign in with it, or enrol another device."}
	errNoCredential = refusal{protocol.CodeNoCredential,
		"This computer's TPM holds no credential for the sign-in.",
		"Use the device that you enrolled, or enrol this computer first."}
	errNoTag = refusal{protocol.CodeNoCredential,
		"This computer has no device tag for the account.",
		"Go on as on an unknown computer. A tag can be enrolled after signing in."}
	errCleared = refusal{protocol.CodeNoCredential,
		"The TPM was cleared or replaced after this credential was made.", enrolAgain}
	errPINReset = refusal{protocol.CodeNoCredential,
		"The TPM's PIN was reset after this credential was made.", enrolAgain}
	errCounterSpent = refusal{protocol.CodeDeviceFailed,
		"This credential's signature counter is used up.", enrolAgain}
	errNoPIN = refusal{protocol.CodePINNotSet,
		"The site requires a PIN, and this TPM credential was enrolled without one.", enrolAgain}
	errChanged = refusal{protocol.CodeBusy,
		"The TPM, its PIN or its tries left changed while the dialog was open.", "Try again. No try was used."}
	errPINLength = refusal{protocol.CodePINMalformed,
		fmt.Sprintf("A TPM PIN has at least %d characters and at most %d bytes.", minPIN, maxPIN),
		"Try again. No try was used."}
)
