package peer

import (
	"encoding/binary"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var fuzzedBridge, fuzzedClient = netip.MustParseAddrPort("127.0.0.1:27520"), netip.MustParseAddrPort("127.0.0.1:50000")

func FuzzProcTable(f *testing.F) {
	connection := procAddress(fuzzedClient) + " " + procAddress(fuzzedBridge) + " 01"
	f.Add("sl local_address rem_address st\n 0: " + connection + " 0:0 00:0 0 1000 0 4242 1\n")
	f.Add(" 0: " + connection + " 0:0 00:0 0 0 0 0 1\n")
	path := filepath.Join(f.TempDir(), "tcp")
	f.Fuzz(func(t *testing.T, table string) {
		if err := os.WriteFile(path, []byte(table), 0o600); err != nil {
			t.Fatal(err)
		}
		uid, err := searchTable(path, fuzzedBridge, fuzzedClient)
		if err == nil && !slices.ContainsFunc(strings.Split(table, "\n"), func(line string) bool {
			row := append(strings.Fields(line), make([]string, 10)...)
			owner, err := strconv.ParseUint(row[7], 10, 64)
			return err == nil && owner == uint64(uid) && strings.Join(row[1:4], " ") == connection && row[9] != "0" && row[9] != ""
		}) {
			t.Errorf("no open connection belongs to user %d", uid)
		}
	})
}

func FuzzMacSocketList(f *testing.F) {
	edge := append([]byte{xinpgenSize}, make([]byte, xinpgenSize-1)...)
	f.Add(slices.Concat(edge, pcbRecords(fuzzedClient, fuzzedBridge, 502, tcpsEstablished, 2), edge), uint32(501))
	f.Fuzz(func(t *testing.T, list []byte, uid uint32) {
		pcbs, err := parsePCBs(list)
		if err != nil {
			return
		}
		for _, p := range pcbs {
			if !strings.Contains(string(list), string(binary.LittleEndian.AppendUint32(nil, p.uid))) {
				t.Errorf("made up %+v", p)
			}
		}
		longer, err := parsePCBs(slices.Concat(edge, pcbRecords(fuzzedClient, fuzzedBridge, uid, tcpsEstablished, 2), list[xinpgenSize:], make([]byte, max(0, 2*xinpgenSize-len(list)))))
		if owner, _ := pcbOwner(longer, fuzzedBridge, fuzzedClient); err != nil || owner != uid || !slices.Equal(longer[1:], pcbs) {
			t.Errorf("one more socket before %v gave %v, %v", pcbs, longer, err)
		}
	})
}
