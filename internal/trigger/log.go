package trigger

import "context"

// A Mark is a place in the log, foretile.edits. The zero Mark is for a log that cannot be read.
type Mark struct {
	// Snapshot tells which transactions had committed. An id alone cannot, since ids do not commit in order.
	Snapshot string `json:"snapshot"`
	// ID is the highest that had committed, and Row tells its row from that of another or a restored database.
	ID  string `json:"id"`
	Row string `json:"row"`
}

// A row that is restored from a dump has another xmin.
const rowIdentity = `concat_ws(' ', xid, xmin, floor(extract(epoch FROM made) * 1000)::bigint)`

// Mark returns the present end of the log.
func (l *Listener) Mark(ctx context.Context) (Mark, error) {
	var mark Mark
	readable := false
	err := l.query(ctx, `SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = 'foretile' AND relname = 'edits'
		AND has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'SELECT')`, func([][]byte) { readable = true })
	if err != nil || !readable {
		return mark, err
	}
	err = l.query(ctx, `SELECT txid_current_snapshot(), id, `+rowIdentity+` FROM foretile.edits ORDER BY id DESC LIMIT 1`,
		func(row [][]byte) { mark = Mark{string(row[0]), string(row[1]), string(row[2])} })
	return mark, err
}

// Replay hears all that was committed after a mark, in a log that can be read. If the log may lack some of that,
// it hears nothing and reports false.
func (l *Listener) Replay(ctx context.Context, since Mark) (complete bool, err error) {
	if err = l.exec(ctx, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"); err != nil {
		return false, err
	}
	// Rows that were restored from another server can have an xid that is yet to come here.
	const hasCommitted = ` xid < txid_snapshot_xmax(txid_current_snapshot()) `
	err = l.query(ctx, `SELECT FROM foretile.edits WHERE id = $2 AND `+rowIdentity+` = $3 AND NOT EXISTS (
		SELECT FROM foretile.edits WHERE notification IS NULL AND xid >= txid_snapshot_xmin($1) AND`+hasCommitted+`)`,
		func([][]byte) { complete = true }, since.Snapshot, since.ID, since.Row)
	if err == nil && complete {
		// After a crash, an xid that the snapshot had passed can be given out again. The id then tells.
		err = l.query(ctx, `SELECT notification FROM foretile.edits WHERE notification IS NOT NULL
			AND (id > $2 OR (NOT txid_visible_in_snapshot(xid, $1) AND`+hasCommitted+`))`,
			func(row [][]byte) { l.hear(row[0]) }, since.Snapshot, since.ID)
	}
	if err != nil {
		return false, err
	}
	return complete, l.exec(ctx, "COMMIT")
}
