import { expect, test, vi } from 'vitest';

export const soon = () => Date.now() + 60_000;

/** What every store must do. `open` gives an empty one. */
export function storeContract(open) {
  const atOnce = (call) => Promise.all(Array.from({ length: 20 }, (_, n) => call(n)));

  test('gives back what it was given, under that very space and key', async () => {
    const store = await open();
    const value = JSON.stringify({ text: "é😀\0'; --", long: 'x'.repeat(100_000) });
    expect(await store.swap('a', "ké'y", undefined, { value })).toBe(true);
    expect(await store.get('a', "ké'y")).toBe(value);
    expect([await store.get('b', "ké'y"), await store.get('a', "KÉ'Y"), await store.get('a', '__proto__')]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });

  test('sets only what is as expected, for one of many', async () => {
    const store = await open();
    expect(await store.swap('a', 'k', '0', { value: '1' })).toBe(false);
    expect((await atOnce((n) => store.swap('a', 'k', undefined, { value: `${n}` }))).filter(Boolean)).toHaveLength(1);
    const value = await store.get('a', 'k');
    expect((await atOnce((n) => store.swap('a', 'k', value, { value: `${100 + n}` }))).filter(Boolean)).toHaveLength(1);
  });

  test('lets an entry be taken once', async () => {
    const store = await open();
    await store.swap('a', 'k', undefined, { value: '1', owner: 'ann' });
    expect((await atOnce(() => store.take('a', 'k'))).filter(Boolean)).toEqual(['1']);
    expect([await store.get('a', 'k'), await store.find('a', 'ann')]).toEqual([undefined, []]);
  });

  test('counts each increment, keeps the first expiry, and stops at 0', async () => {
    const store = await open();
    const expiresAt = soon();
    expect(
      new Set((await atOnce((n) => store.increment('a', 'k', 1, expiresAt + n))).map(({ count }) => count)).size,
    ).toBe(20);
    expect([await store.get('a', 'k'), await store.increment('a', 'k', -30, 0)]).toEqual([
      '20',
      { count: 0, expiresAt },
    ]);
  });

  test('finds entries by their present owner', async () => {
    const store = await open();
    for (const [space, key, owner] of [
      ['a', '1', 'ann'],
      ['a', '2', 'ann'],
      ['a', '3', 'bob'],
      ['b', '4', 'ann'],
    ])
      await store.swap(space, key, undefined, { value: key, owner });
    await store.swap('a', '2', '2', { value: '22', owner: 'bob' });
    expect(await store.find('a', 'ann')).toEqual([{ key: '1', value: '1' }]);
    expect((await store.find('a', 'bob')).map(({ value }) => value).sort()).toEqual(['22', '3']);
  });

  test('shows no call an entry that has expired', async () => {
    const store = await open();
    for (const key of ['get', 'take', 'swap', 'count'])
      await store.swap('a', key, undefined, { value: '7', owner: 'ann', expiresAt: Date.now() - 1 });
    expect([await store.get('a', 'get'), await store.take('a', 'take'), await store.find('a', 'ann')]).toEqual([
      undefined,
      undefined,
      [],
    ]);
    expect([
      await store.swap('a', 'swap', '7', { value: '8' }),
      await store.swap('a', 'swap', undefined, { value: '8' }),
    ]).toEqual([false, true]);
    expect((await store.increment('a', 'count', 1, soon())).count).toBe(1);
  });

  test('forgets an entry when its time has come, and keeps those of its owner that stay', async () => {
    const store = await open();
    await store.swap('a', 'stays', undefined, { value: '1', owner: 'ann' });
    await store.swap('a', 'goes', undefined, { value: '2', owner: 'ann', expiresAt: Date.now() + 50 });
    await store.increment('a', 'count', 1, Date.now() + 50);
    await vi.waitFor(async () =>
      expect([await store.get('a', 'goes'), await store.get('a', 'count')]).toEqual([undefined, undefined]),
    );
    expect(await store.find('a', 'ann')).toEqual([{ key: 'stays', value: '1' }]);
  });
}
