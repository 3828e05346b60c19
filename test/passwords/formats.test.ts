import { join } from 'node:path';
import { hash as argon2 } from '@node-rs/argon2';
import { describe, expect, test } from 'vitest';
import { hashKindOf, usableHash, verifyPassword } from '../../src/passwords/password-hash.js';
import { folderWith } from '../support/files.js';
import { DJANGO_NO_PASSWORD, VECTORS, vector } from '../support/hash-vectors.js';
import { openGate } from '../support/hosts.js';
import { basic } from '../support/http.js';

const DIRECTORIES = {
  static: (passwordHash) => ({ type: 'static', users: { ann: { passwordHash } } }),
  htpasswd: (hash) => ({ type: 'htpasswd', path: join(folderWith({ users: `ann:${hash}\n` }), 'users') }),
  sql: (password) => ({ type: 'sql', userQuery: 'SELECT $1', query: () => [{ username: 'ann', password }] }),
};

async function start(staff) {
  const { decide, logs } = await openGate({
    directories: { staff },
    mechanisms: { web: { type: 'basic', directories: 'staff', throttle: false } },
    chains: { authenticate: 'web', rules: { access: 'authenticated' } },
  });
  return { logs, status: async (password) => (await decide('GET /', basic('ann', password))).status ?? 200 };
}

describe.each(VECTORS)('$format, $origin', ({ password, hash }) => {
  test('verifies in each directory, and only with its password', async () => {
    for (const [type, directoryWith] of Object.entries(DIRECTORIES)) {
      const { status } = await start(directoryWith(hash));
      expect(await status(password), type).toBe(200);
      if (type === 'static') expect(await status(`${password.slice(0, -1)}?`)).toBe(401);
    }
  });

  test('never verifies when it is cut short', async () => {
    const cuts = Array.from(hash, (_, length) => usableHash(hash.slice(0, length)) ?? []).flat();
    // The length of an argon2 digest is one of its inputs, so a cut one can be well formed. Two of them will do.
    for (const cut of hash.includes('argon2') ? [cuts[0], cuts.at(-1)] : cuts)
      expect(await verifyPassword(cut, password), cut).toBe(false);
  });
});

const changed = (format, from, to) => vector(format).hash.replace(from, to);

function aspNetV3With(offset, value) {
  const bytes = Buffer.from(vector('V3 SHA-256').hash, 'base64');
  bytes.writeUInt32BE(value, offset);
  return bytes.toString('base64');
}

test.each([
  ['no iterations', changed('pbkdf2_sha256', '$1000$', '$0$')],
  ['too many iterations', changed('pbkdf2_sha256', '$1000$', '$10000001$')],
  ['no salt', changed('pbkdf2_sha1', /\$\w{22}\$/, '$$$$')],
  ['a salt without end', changed('pbkdf2_sha1', /\w{22}/, 'a'.repeat(2048))],
  ['scrypt with 2 GiB', changed('Django scrypt', /16384(.*)\$5\$/, '2097152$1$$1$$')],
  ['scrypt with too many passes', changed('Django scrypt', '$8$5$', '$8$129$')],
  ['scrypt with no pass', changed('Django scrypt', '$8$5$', '$8$0$')],
  ['scrypt with no block size', changed('Django scrypt', '$8$5$', '$0$5$')],
  ['scrypt with an N that is no power of two', changed('Django scrypt', '16384', '16383')],
  ["Spring's scrypt with 2^255 blocks", changed('{scrypt}', 'e0801', 'ff0801')],
  ['argon2 with too much memory', changed('PHP argon2i', 'm=1024', 'm=1048577')],
  ['argon2 with too many passes', changed('PHP argon2i', 't=2', 't=65')],
  ['argon2 with more lanes than its memory holds', changed('Django argon2id', 'p=8', 'p=999999')],
  ['argon2 with a long digest', `${vector('PHP argon2i').hash}${'A'.repeat(2048)}`],
  ['bcrypt at cost 18', changed('bcrypt_sha256', '$04$', '$18$')],
  ['ASP.NET with an unknown PRF', aspNetV3With(1, 3)],
  ['ASP.NET with no iterations', aspNetV3With(5, 0)],
  ['ASP.NET with too many iterations', aspNetV3With(5, 2 ** 32 - 1)],
  ['ASP.NET with a salt that leaves no digest', aspNetV3With(9, 48)],
  ['ASP.NET with a salt beyond its end', aspNetV3With(9, 2 ** 32 - 1)],
])('a hash with %s is refused', (_, hash) => {
  expect([usableHash(hash), hashKindOf(hash)]).toEqual([undefined, expect.stringMatching(/damaged.*too costly/)]);
});

test.each([{ parallelism: 300 }, { outputLen: 1024 }])(
  'argon2id with %o, which the first release took, verifies',
  async (options) => {
    expect(await verifyPassword(await argon2('wonder', options), 'wonder')).toBe(true);
  },
);

// The Django hashes are from its test_hashers.py.
test.each([
  ['{noop}lètmein', 'plain text'],
  ['lètmein', 'plain text or of an unknown kind'],
  ['88a434c88cca4e900f7874cd98123f43', 'an unsalted digest'],
  ['md5$seasalt$3f86d0d3d465b7b458c231bf3555c0e3', 'MD5'],
  ['sha1$$6d138ca3ae545631b3abd71a4f076ce759c5700b', 'SHA-1'],
  ['crypt$$ab1Hv2Lg7ltQo', 'DES-crypt'],
])('%s stays refused, as %s', async (hash, kind) => {
  await expect(start(DIRECTORIES.static(hash))).rejects.toThrow(`it is ${kind}.`);
  const { status, logs } = await start(DIRECTORIES.sql(hash));
  expect(await status('lètmein')).toBe(401);
  expect(logs.find(({ msg }) => msg === 'unusable hash').reason).toContain(kind);
});

test.each(Object.keys(DIRECTORIES))(
  "Django's mark for no password lets nobody in, and is no error: %s",
  async (type) => {
    const { status, logs } = await start(DIRECTORIES[type](DJANGO_NO_PASSWORD));
    expect([await status(DJANGO_NO_PASSWORD), await status('!')]).toEqual([401, 401]);
    expect(logs.map(({ msg }) => msg)).not.toContain('unusable hash');
  },
);

test.each(['apr1', '{pbkdf2}', '{scrypt}'])('other work goes on while %s is checked', async (format) => {
  const { hash, password } = vector(format);
  let turns = 0;
  const count = () => setImmediate(() => turns++ < 3 && count());
  count();
  await verifyPassword(hash, password);
  expect(turns).toBeGreaterThan(0);
});
