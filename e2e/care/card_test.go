//go:build linux

package care_test

import (
	"bytes"
	"debug/elf"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/rig"
	"example.com/keybridge/internal/rig/pcscd"
	"example.com/keybridge/internal/rig/person"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/internal/tlv"
	"example.com/keybridge/piv"
	"example.com/keybridge/protocol"
)

// onCards runs test with a private pcscd, which also keeps it from the machine's own cards.
func onCards(t *testing.T, test func(*owner, *pcscd.Daemon)) {
	t.Parallel()
	pcscd.Run(t, func(t *testing.T, d *pcscd.Daemon) { test(newOwner(t), d) })
}

func (o *owner) insert(d *pcscd.Daemon, config pivcard.Config) (card *pivcard.Card, remove func()) {
	config.KeyType = pivcard.P256
	card, err := pivcard.Open(config)
	o.ok(err)
	return card, d.Insert(o, 0, card)
}

func (o *owner) wantLocked(card *pivcard.Card) {
	o.Helper()
	if card.Verified() {
		o.Fatal("the card was left verified")
	}
}

func (o *owner) enrolCard(pin string) devices.Card {
	o.Helper()
	made, err := piv.New(nil).Create(o.Context(), []devices.Device{{Path: pcscd.Reader(0)}}, registration("a.example", "preparer-1", protocol.Required), &person.Script{Types: pin})
	o.ok(err)
	return made.Card
}

func TestACardsPINIsChangedBlockedAndUnblocked(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		card, _ := o.insert(d, pivcard.Config{})
		o.runs("devices", "", 0, "Model: PIV card", "Tries left: 3", "Certificate expires: 2")
		o.runs("pin change --device piv", "123456 letters letters", 1, "No try was used")
		o.runs("pin change --device piv", "123456 12345 123456789 1", 1, "was not tried")
		o.runs("pin change --device piv", "123456 24681357 24681357", 0, "Tries left: 3")
		o.wantLocked(card)
		if out, err := exec.CommandContext(o.Context(), rig.Program(o, "pkcs15-tool"), "--verify-pin", "--auth-id", "01", "--pin", "24681357").CombinedOutput(); err != nil {
			o.Fatalf("OpenSC refuses the new PIN: %v: %s", err, out)
		}
		o.runs("pin change --device piv", "123456 111222 111222", 1, "2 tries are left")
		o.runs("pin change --device piv", "123456 111222 111222", 1, "One try is left")
		o.runs("pin change --device piv", "123456 111222 111222", 1, "Last try", "pin unblock")
		o.runs("devices --json", "", 0, `"pin":"blocked"`)
		o.runs("pin unblock", "87654321 111222 111222", 1, "PUK was wrong", "2 tries are left")
		o.runs("pin unblock", "12345678 111222 111222", 0)
		o.enrolCard("111222")
	})
}

func TestTheGlobalPINIsChangedWhereTheCardPrefersIt(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		o.insert(d, pivcard.Config{GlobalPIN: "777888", T0: true})
		o.runs("pin change --device piv", "777888 111222 111222", 0, "New global PIN")
		o.enrolCard("111222")
		o.runs("pin unblock", "12345678 333444 333444", 0, "New global PIN")
		o.enrolCard("333444")
	})
}

func TestAYubiKeysPUKTriesAreShownUntilItBlocks(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		o.insert(d, pivcard.Config{YubiKey: true, Blank: true})
		o.runs("devices", "", 0, "YubiKey, firmware 5.4.3")
		for _, shown := range []string{"Tries left: 3", "Tries left: 2", "Last try: a wrong PUK"} {
			o.runs("pin unblock", "87654321 111222 111222", 1, shown)
		}
		o.runs("pin unblock", "", 1, "PUK is blocked")
	})
}

func TestANewYubiKeyIsSetUpAndEnrolsAttested(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		var pinAlways atomic.Bool
		card, _ := o.insert(d, pivcard.Config{YubiKey: true, Blank: true, Intercept: func(command []byte, answer func() []byte) []byte {
			if command[1] == 0x47 {
				pinAlways.Store(bytes.Contains(command, []byte{0xaa, 1, 3}))
			}
			return answer()
		}})
		o.runs("piv setup", "654321", 1, "Tries left: 2")
		o.runs("piv setup", "123456 123456 123456", 1, "choose another")
		o.wantLocked(card)
		o.runs("piv setup", "123456 111222 111222 99887766 99887766", 0, "New PUK", "management key is the factory's")
		o.wantLocked(card)
		first := o.enrolCard("111222")
		if len(first.SlotAttestation) != 2 || !pinAlways.Load() {
			o.Fatalf("%d attestation certificates; PIN always: %t", len(first.SlotAttestation), pinAlways.Load())
		}
		o.runs("piv setup", "", 1, "holds a key", "--destroy-existing-key")
		o.runs("pin unblock", "99887766 333444 333444", 0)
		o.runs("piv setup --destroy-existing-key", "333444", 0, "destroyed for good")
		if bytes.Equal(o.enrolCard("333444").SlotAttestation[0], first.SlotAttestation[0]) {
			o.Fatal("the key was not replaced")
		}
	})
}

func TestSetupLeavesASlotAloneUnlessItIsKnownToBeEmpty(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		oldFirmware := func(command []byte, answer func() []byte) []byte {
			if command[1] == 0xf7 {
				return []byte{0x6d, 0x00}
			}
			return answer()
		}
		for says, config := range map[string]pivcard.Config{
			"holds a key":   {YubiKey: true, Objects: map[tlv.Tag][]byte{pivcard.ObjectCertificate: nil}},
			"does not say":  {YubiKey: true, Blank: true, Intercept: oldFirmware},
			"not a YubiKey": {},
		} {
			_, remove := o.insert(d, config)
			o.runs("piv setup", "", 1, says)
			remove()
		}
	})
}

func TestSetupUsesAProtectedOrTypedManagementKey(t *testing.T) {
	onCards(t, func(o *owner, d *pcscd.Daemon) {
		config := pivcard.Config{YubiKey: true, Blank: true, PIN: "111222", ManagementKey: bytes.Repeat([]byte{0xab}, 24)}
		_, remove := o.insert(d, config)
		o.runs("piv setup", "111222 99887766 99887766 "+strings.Repeat("cd", 24), 1, "did not accept the management key")
		o.runs("piv setup", "111222 "+strings.Repeat("ab", 24), 0)
		remove()
		config.Objects = map[tlv.Tag][]byte{0x5fc109: tlv.Encode(0x53, tlv.Encode(0x88, tlv.Encode(0x89, config.ManagementKey)))}
		o.insert(d, config)
		o.runs("piv setup", "111222 99887766 99887766", 0)
		o.enrolCard("111222")
	})
}

func TestTheBridgeStartsWithoutTheCardLibrary(t *testing.T) {
	o := newOwner(t)
	program, err := elf.Open(filepath.Join(bin, "keybridge"))
	o.ok(err)
	defer program.Close()
	needed, err := program.ImportedLibraries()
	o.ok(err)
	if strings.Contains(strings.Join(needed, " "), "pcsclite") {
		t.Fatalf("the bridge links %v", needed)
	}
}
