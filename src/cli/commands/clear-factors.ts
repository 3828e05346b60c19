import { leaveAccountEvent } from '../../gate/command-events.js';
import { loadOffline } from '../../gate/load.js';
import { forgetAttempts } from '../../mechanisms/form/factors/attempts.js';
import { directoriesOf } from '../../policy/mechanism-dependencies.js';
import { FactorRecords, hasFactor } from '../../session/factor-records.js';
import { UserLogins } from '../../session/user-logins.js';
import { ParseError } from '../../util/parse-error.js';
import { type CommonOptions, plainText, print, printJson } from '../terminal.js';
import { withStore } from '../with-store.js';

/** Needs only the store, so it asks no directory whether the user exists. */
export async function clearFactors(
  name: string,
  options: CommonOptions & { readonly directory?: string },
): Promise<void> {
  const policy = await loadOffline(options.config);
  const { mechanisms = {}, directories = {} } = policy;
  const forms = Object.values(mechanisms).filter((config) => config.type === 'form' && config.secondFactors);
  const shared = directoriesSharingFactors(forms.map(directoriesOf), options.directory);
  const others = Object.keys(directories).filter((directory) => !shared.includes(directory));
  await withStore(policy, async (store) => {
    const records = await new FactorRecords(store, others).clear(name);
    const names = records.flatMap((record) => record.names ?? []);
    const logins = new UserLogins(store, Object.keys(mechanisms));
    for (const spelling of new Set([name, ...names])) {
      for (const directory of shared) await logins.endAll({ directory, name: spelling });
    }
    for (const directory of shared) await forgetAttempts(store, { directory, user: { name } });
    const [user = name] = names;
    await leaveAccountEvent(store, 'factorsCleared', user);
    const hadFactors = records.some((record) => hasFactor(record));
    if (options.json) printJson({ user, hadFactors });
    else if (hadFactors) print(`${plainText(user)} has no second factor now, and is logged out everywhere.`);
    else print(`${plainText(user)} had no second factor. Sessions under exactly this name are ended.`);
  });
}

/** The directories of one form share a name's factors. `lists` has those of each form with second factors. */
function directoriesSharingFactors(lists: readonly (readonly string[])[], selected: string | undefined): string[] {
  const all = [...new Set(lists.flat())];
  if (all.length === 0)
    throw new ParseError('No form of the policy has `secondFactors`.', 'Give the right policy with --config.');
  if (selected === undefined && lists.some((list) => all.every((directory) => list.includes(directory)))) return all;
  if (selected !== undefined && all.includes(selected))
    return [...new Set(lists.filter((list) => list.includes(selected)).flat())];
  throw new ParseError('It is not clear which directory is meant.', `Give --directory with one of ${all.join(', ')}.`);
}
