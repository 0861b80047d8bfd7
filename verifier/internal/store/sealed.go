package store

import (
	"context"
	"fmt"
	"strings"
)

// LockKeys makes changes to the master and data keys take turns.
func (t *Tx) LockKeys(ctx context.Context) error {
	return t.exec(ctx, `SELECT 1 FROM installation`+t.forUpdate)
}

// AllKeys returns the keys of every purpose.
func (r reader) AllKeys(ctx context.Context) ([]Key, error) {
	return all(ctx, r, func(k *Key) []any { return []any{&k.Purpose, &k.Generation, &k.Sealed, micros{&k.CreatedAt}} },
		`SELECT purpose, generation, sealed_key, created_at FROM keys ORDER BY purpose, generation`)
}

// KeysAside is Keys for a caller that may be inside a transaction. It never
// waits for a connection that a transaction can hold.
func (s *Store) KeysAside(ctx context.Context, purpose string) ([]Key, error) {
	return reader{db: standard{s.aside}}.Keys(ctx, purpose)
}

// SealedColumn is a column whose name begins with "sealed_".
type SealedColumn struct {
	Table, Name string
	key         []string
}

// SealedValue is one value of a [SealedColumn], with its row's primary key.
type SealedValue struct {
	Key    []any
	Sealed []byte
}

// SealedColumns finds the sealed columns in the schema.
func (s *Store) SealedColumns(ctx context.Context) (found []SealedColumn, err error) {
	err = s.Snapshot(ctx, func(tx *Tx) error {
		tables, err := tx.Tables(ctx)
		for _, table := range tables {
			var key []string
			for _, c := range table.Columns {
				if c.Key {
					key = append(key, c.Name)
				}
			}
			for _, c := range table.Columns {
				if strings.HasPrefix(c.Name, "sealed_") {
					found = append(found, SealedColumn{table.Name, c.Name, key})
				}
			}
		}
		return err
	})
	return found, err
}

// compare is a condition on the primary key, with parameters from $first on.
func (c SealedColumn) compare(operator string, first int) string {
	marks := make([]string, len(c.key))
	for i := range marks {
		marks[i] = fmt.Sprint("$", first+i)
	}
	return "(" + quoted(c.key...) + ") " + operator + " (" + strings.Join(marks, ", ") + ")"
}

// SealedValues returns the next values after a primary key, or the first for nil.
func (r reader) SealedValues(ctx context.Context, c SealedColumn, after []any, limit int) (page []SealedValue, err error) {
	where := quoted(c.Name) + " IS NOT NULL"
	if after != nil {
		where += " AND " + c.compare(">", 1)
	}
	err = r.eachRow(ctx, 1+len(c.key), func(row []any) error {
		sealed, _ := row[0].([]byte)
		page = append(page, SealedValue{row[1:], sealed})
		return nil
	}, fmt.Sprintf(`SELECT %s, %s FROM %s WHERE %s ORDER BY %[2]s LIMIT %[5]d`, quoted(c.Name), quoted(c.key...), quoted(c.Table), where, limit), after...)
	return page, err
}

// SwapSealed replaces a value, unless it has changed since it was read.
func (t *Tx) SwapSealed(ctx context.Context, c SealedColumn, old SealedValue, sealed []byte) error {
	return t.exec(ctx, fmt.Sprintf(`UPDATE %s SET %s = $1 WHERE %[2]s = $2 AND %s`, quoted(c.Table), quoted(c.Name), c.compare("=", 3)),
		append([]any{sealed, old.Sealed}, old.Key...)...)
}
