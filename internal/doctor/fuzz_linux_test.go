package doctor

import (
	"strings"
	"testing"
)

func FuzzListeners(f *testing.F) {
	f.Add("sl local_address\n 0: 00000000:6B80 00000000:0000 0A 0:0 00:0 0 1000 0 4242\n 1: 0100007F:6B81 00000000:0000 0A 0:0 00:0 0 0 0 7\n")
	f.Fuzz(func(t *testing.T, table string) {
		for port, l := range listeners(table, 27520, 27529) {
			if port < 27520 || port > 27529 || l.uid == "" || l.inode == "" || !strings.Contains(table, "0A") {
				t.Errorf("port %d is held by %+v", port, l)
			}
		}
		if l := listeners(table+"\n9: 00000000:6B80 0:0 0A 0:0 0:0 0 5 0 6", 27520, 27529)[27520]; l.uid != "5" || l.inode != "6" {
			t.Errorf("the rows before it turned a listener into %+v", l)
		}
	})
}
