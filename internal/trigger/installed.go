package trigger

import (
	"context"
	"fmt"
)

// The first of a trigger's arguments is its layer. A trigger that is disabled, or only for replicas, announces nothing.
const liveTriggers = `SELECT t.oid, t.xmin, tgrelid,
		convert_from(substring(tgargs FOR position(decode('00', 'hex') IN tgargs) - 1), getdatabaseencoding()) AS layer
	FROM pg_trigger t WHERE tgenabled IN ('A', 'O') AND tgnargs > 0 AND tgfoid IN (
		SELECT p.oid FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = 'foretile' AND proname = 'announce')`

// A catalog row gets a new xmin whenever it changes, even if the change is undone within the transaction.
const layerDigests = `WITH watched AS (
		SELECT layer, tgrelid, array_agg(oid::text || ' ' || xmin::text ORDER BY oid) AS triggers
		FROM (` + liveTriggers + `) t GROUP BY layer, tgrelid)
	SELECT layer, md5(string_agg(concat_ws(' ', tgrelid::regclass, triggers,
		ARRAY(SELECT xmin FROM pg_attribute WHERE attrelid = tgrelid AND attnum > 0 ORDER BY attnum),
		ARRAY(SELECT inhrelid FROM pg_inherits WHERE inhparent = tgrelid ORDER BY inhrelid)), ' ' ORDER BY tgrelid))
	FROM watched GROUP BY layer`

// Layers returns the layers that have triggers, each with a digest of what can change their data and fire no trigger:
// the triggers themselves, and their tables' names, columns and partitions.
func (l *Listener) Layers(ctx context.Context) (map[string]string, error) {
	layers := map[string]string{}
	err := l.query(ctx, layerDigests, func(row [][]byte) { layers[string(row[0])] = string(row[1]) })
	return layers, err
}

// Uncovered returns, for each layer, partitions and child tables that lack the triggers which their parents have.
func (l *Listener) Uncovered(ctx context.Context) (map[string][]string, error) {
	tables := map[string][]string{}
	err := l.query(ctx, `WITH t AS (`+liveTriggers+`)
		SELECT layer, inhrelid::regclass::text FROM t JOIN pg_inherits ON inhparent = tgrelid
		EXCEPT SELECT layer, tgrelid::regclass::text FROM t ORDER BY 2 LIMIT 100`,
		func(row [][]byte) { tables[string(row[0])] = append(tables[string(row[0])], string(row[1])) })
	return tables, err
}

// CheckLayers returns an error if a wanted layer is not among those that have triggers. With none wanted, any will do.
func CheckLayers(layers map[string]string, wanted []string) error {
	const fix = "pipe the output of foretile trigger to psql, and again whenever a table is replaced"
	for _, name := range wanted {
		if layers[name] == "" {
			return fmt.Errorf("no table announces the edits of layer %q: %s", name, fix)
		}
	}
	if len(layers) == 0 {
		return fmt.Errorf("no table in the database announces its edits: %s", fix)
	}
	return nil
}
