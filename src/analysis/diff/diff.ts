import { once } from '../../util/memoize.js';
import { Model } from '../model/model.js';
import { type CompiledPolicy, Space } from '../model/space.js';
import { accessChanges } from './access.js';
import type { Change } from './change.js';
import { openedDataRoutes } from './data-routes.js';
import { endpointChanges } from './endpoints.js';
import { pairMechanisms } from './identity.js';
import { mechanismChanges } from './mechanisms.js';
import { ruleChanges, settingChanges } from './settings.js';
import { topLevelChanges } from './top-level.js';
import { Usage } from './usage.js';

const ORDER: readonly Change['kind'][] = ['widened', 'undecided', 'narrowed', 'changed'];

/** Every way in which the newer policy treats a request or a caller differently. */
export function diff(before: CompiledPolicy, after: CompiledPolicy): Change[] {
  const space = new Space([before, after]);
  const olderNames = pairMechanisms(space, before, after);
  const older = new Model(space, before);
  // Callers of a new mechanism have no counterpart to be compared with: the mechanism as a whole is the change.
  const versions = { older, newer: new Model(space, after, (name) => olderNames.get(name)) };
  const withNew = { older, newer: new Model(space, after, (name) => olderNames.get(name) ?? `new ${name}`) };
  const usage = once(() => new Usage(after));
  const access = [...accessChanges(versions, 'widened'), ...accessChanges(versions, 'narrowed')];
  const changes = [
    ...access,
    // The trial is slow, and matters only where nothing else has widened.
    ...(access.some(({ kind }) => kind === 'widened') ? [] : openedDataRoutes(versions)),
    ...endpointChanges(versions),
    ...mechanismChanges(withNew, olderNames, usage),
    ...settingChanges(versions, access),
    ...ruleChanges(versions),
    ...topLevelChanges(versions, usage),
  ];
  return ORDER.flatMap((kind) => changes.filter((change) => change.kind === kind));
}
