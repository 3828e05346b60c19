import { loadOffline } from '../../gate/load.js';
import { MAX_ENTRIES, parseEntry } from '../../lists/entries.js';
import { storedEntries, updateStoredEntries } from '../../lists/store.js';
import { didYouMean } from '../../util/did-you-mean.js';
import { ParseError } from '../../util/parse-error.js';
import { type CommonOptions, plainText, print, printJson } from '../terminal.js';
import { withStore } from '../with-store.js';

export type ListAction = 'add' | 'remove' | 'show';

function withAdded(entries: readonly string[], changes: readonly string[]): string[] {
  for (const entry of changes) parseEntry(entry);
  const all = [...new Set([...entries, ...changes])];
  if (all.length > MAX_ENTRIES)
    throw new ParseError(`A list holds at most ${MAX_ENTRIES} entries.`, 'Use patterns or ranges.');
  return all;
}

function withRemoved(entries: readonly string[], changes: readonly string[]): string[] {
  const absent = changes.find((entry) => !entries.includes(entry));
  if (absent === undefined) return entries.filter((entry) => !changes.includes(entry));
  throw new ParseError(
    `The list has no entry "${plainText(absent)}". Nothing was changed.`,
    'Spell it as `gatechain list show` does.',
  );
}

export async function list(
  action: ListAction,
  name: string,
  args: readonly string[],
  options: CommonOptions,
): Promise<void> {
  const policy = await loadOffline(options.config);
  const names = Object.entries(policy.lists ?? {}).flatMap(([other, { type }]) => (type === 'store' ? other : []));
  if (!names.includes(name))
    throw new ParseError(
      `The policy has no list of type store named "${name}".${didYouMean(name, names)}`,
      `Write lists: { ${name}: { type: store } }, or change a list of another type at its source.`,
    );
  const changes = args.map((entry) => entry.trim());
  await withStore(policy, async (store) => {
    const entries = await (action === 'show'
      ? storedEntries(store, name)
      : updateStoredEntries(store, name, (before) => (action === 'add' ? withAdded : withRemoved)(before, changes)));
    if (options.json) printJson({ entries });
    else if (action !== 'show') print(`${name} has ${entries.length} ${entries.length === 1 ? 'entry' : 'entries'}.`);
    else if (entries.length > 0) print(entries.join('\n'));
  });
}
