//go:build linux

package piv

import (
	"bytes"
	"encoding/binary"
	"testing"

	"example.com/keybridge/devices"
	"example.com/keybridge/internal/sim/pivcard"
	"example.com/keybridge/protocol"
)

func TestAPINChangeIsNotSentWhenThePromptIsNoLongerTrue(t *testing.T) {
	other := pivcard.CertificateObject(newCard(t, pivcard.Config{}).Certificate(), false)
	for name, change := range map[string]struct {
		ins   byte
		reply []byte
		want  protocol.Code
	}{
		"one try is left":     {insVerify, []byte{0x63, 0xc1}, protocol.CodeDeviceFailed},
		"the card is another": {insGetData, append(other, 0x90, 0x00), protocol.CodeDeviceRemoved},
	} {
		t.Run(name, func(t *testing.T) {
			card, tap := tappedCard(t, pivcard.Config{})
			s, ui := newSite(t, card), user()
			ui.During = func(string) {
				tap.set(func(command []byte, answer func() []byte) []byte {
					if command[1] == insChangeReference {
						t.Error("the PIN was sent")
					}
					if command[1] == change.ins && (change.ins != insGetData || bytes.Contains(command, objectAuthentication.Bytes())) {
						return change.reply
					}
					return answer()
				})
			}
			wantCode(t, s.bridge.(devices.PINChanger).ChangePIN(t.Context(), s.cards()[0], ui), change.want)
		})
	}
}

func TestARefusedPINChangeIsExplained(t *testing.T) {
	for sw, want := range map[status]error{
		statusNoReference: changeRefused(applicationPIN),
		statusWrongP1P2:   changeRefused(applicationPIN),
		statusNotNow:      changeRefused(applicationPIN),
		statusDenied:      changeRefused(applicationPIN),
		statusWrongData:   pinMalformed(applicationPIN), // the new PIN, not the PUK
		statusBlocked:     pinBlocked(unblockingKey),
	} {
		card, tap := tappedCard(t, pivcard.Config{})
		tap.on(insResetRetries, binary.BigEndian.AppendUint16(nil, uint16(sw)))
		s := newSite(t, card)
		wantProblem(t, s.bridge.(*authenticator).UnblockPIN(t.Context(), s.cards()[0], user()), want)
	}
}

// Blank YubiKeys have no certificate to tell them apart.
func TestAPINChangeIsNotSentToAYubiKeyWithAnotherSerial(t *testing.T) {
	card, tap := tappedCard(t, pivcard.Config{YubiKey: true, Blank: true})
	s, ui := newSite(t, card), user()
	ui.During = func(string) { tap.on(insSerial, []byte{0xff, 0xff, 0xff, 0xff, 0x90, 0x00}) }
	wantProblem(t, s.bridge.(devices.PINChanger).ChangePIN(t.Context(), s.cards()[0], ui), swapped())
}
