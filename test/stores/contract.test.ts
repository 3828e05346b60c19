import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { SILENT_LOGGER } from '../../src/gate/logger.js';
import { storeTypes } from '../../src/stores/index.js';
import { memoryStore } from '../../src/stores/memory.js';
import { folderWith } from '../support/files.js';
import { soon, storeContract } from '../support/store-contract.js';

describe.each(['memory', 'sqlite'])('the store contract in %s', (type) => {
  async function open() {
    const store = await storeTypes[type].open({ type }, { folder: folderWith(), logger: SILENT_LOGGER });
    onTestFinished(() => store.close());
    return store;
  }
  storeContract(open);
});

test('the memory store is bounded for each space, and drops only what would expire', () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  const store = memoryStore(2);
  const put = (space, key, expiresAt) => store.swap(space, key, undefined, { value: '1', owner: 'ann', expiresAt });
  for (const key of 'ab') void put('users', key);
  for (const key of 'abcd') void put('counters', key, soon());
  expect(store.find('counters', 'ann').map(({ key }) => key)).toEqual(['c', 'd']);
  expect(() => put('users', 'c')).toThrow(/maxEntries/);
  expect(store.find('users', 'ann')).toHaveLength(2);
});
