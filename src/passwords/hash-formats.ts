import { hash } from 'node:crypto';
import {
  apr1Hash,
  argon2Hash,
  bcryptHash,
  type ParsedHash,
  type Prf,
  pbkdf2Hash,
  type SaltedDigest,
  scryptHash,
} from './hash-algorithms.js';

interface HashFormat {
  /** For messages. */
  readonly name: string;
  /** Recognises the format, also in a damaged hash. */
  readonly prefix: RegExp;
  /** What must follow the prefix. `read` gets its groups. */
  readonly body: RegExp;
  read(...groups: string[]): ParsedHash | undefined;
}

const MAX_HASH_LENGTH = 2048;
const ASP_NET_PRFS: readonly Prf[] = ['sha1', 'sha256', 'sha512'];
const PADDED_BASE64 = '((?:[A-Za-z0-9+/]{4})*(?:[A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?)';

const base64 = (text: string): Buffer => Buffer.from(text, 'base64');

function split(bytes: Buffer, saltBytes: number): SaltedDigest {
  return { salt: bytes.subarray(0, saltBytes), digest: bytes.subarray(saltBytes) };
}

/** A hash without a version is of version 16. */
function readArgon2(variant: string, version = '16', parameters = '', salt = '', digest = ''): ParsedHash | undefined {
  const value = (name: string): number => Number(new RegExp(`${name}=(\\d+)`).exec(parameters)?.[1]);
  return argon2Hash(
    { variant, version: Number(version), m: value('m'), t: value('t'), p: value('p') },
    { salt: base64(salt), digest: base64(digest) },
  );
}

function readDjangoPbkdf2(prf: Prf): HashFormat['read'] {
  return (iterations, salt, digest) =>
    pbkdf2Hash(prf, Number(iterations), { salt: Buffer.from(salt), digest: base64(digest) });
}

/**
 * The hash holds no parameters. They are those of `PasswordEncoderFactories`, before version 5.8 and since, and the
 * length of the salt tells the two apart. Applications also register the newer encoder under the plain `{pbkdf2}`.
 */
function readSpringPbkdf2(hex: string): ParsedHash | undefined {
  const bytes = Buffer.from(hex, 'hex');
  return bytes.length === 40
    ? pbkdf2Hash('sha1', 185_000, split(bytes, 8))
    : pbkdf2Hash('sha256', 310_000, split(bytes, 16));
}

/** The parameters are one number: log2(N) from bit 16 up, then a byte each for r and p. */
function readSpringScrypt(hex: string, salt: string, digest: string): ParsedHash | undefined {
  const parameters = Number.parseInt(hex, 16);
  const [N, r, p] = [2 ** (parameters >> 16), (parameters >> 8) & 0xff, parameters & 0xff];
  return scryptHash(N, r, p, { salt: base64(salt), digest: base64(digest) });
}

/** The byte 1, then the PRF, the iterations and the length of the salt in 32 bits each, then salt and digest. */
function readAspNetV3(text: string): ParsedHash | undefined {
  const bytes = base64(text);
  const [prf, iterations] = [ASP_NET_PRFS[bytes.readUInt32BE(1)], bytes.readUInt32BE(5)];
  const { salt, digest } = split(bytes.subarray(13), bytes.readUInt32BE(9));
  // The digest's length is not recorded. ASP.NET writes 32 bytes, with 10,000 iterations or more by default, so 16 bytes
  // at that cost are what a column of 60 characters leaves of them. Its own tests have 16 at a lower cost.
  const lengths = iterations < 10_000 ? [16, 32, 64] : [32, 64];
  const isWhole = bytes.toString('base64') === text && salt.length >= 16 && lengths.includes(digest.length);
  return prf && isWhole ? pbkdf2Hash(prf, iterations, { salt, digest }) : undefined;
}

const FORMATS: readonly HashFormat[] = [
  {
    name: 'argon2',
    // Django puts `argon2` before the usual form.
    prefix: /^(argon2)?\$argon2/,
    body: /^(id|i|d)\$(?:v=(16|19)\$)?((?:[mtp]=\d{1,9},?){3})\$([A-Za-z0-9+/]+)\$([A-Za-z0-9+/]+)$/,
    read: readArgon2,
  },
  { name: 'bcrypt', prefix: /^(bcrypt\$)?(?=\$2)/, body: /^(.+)$/, read: (text) => bcryptHash(text) },
  {
    name: "Django's bcrypt_sha256",
    prefix: /^bcrypt_sha256\$/,
    body: /^(.+)$/,
    read: (text) => bcryptHash(text, (password) => hash('sha256', password, 'hex')),
  },
  {
    name: "Django's pbkdf2_sha256",
    prefix: /^pbkdf2_sha256\$/,
    body: /^(\d+)\$([^$]+)\$([A-Za-z0-9+/]{43}=)$/,
    read: readDjangoPbkdf2('sha256'),
  },
  {
    name: "Django's pbkdf2_sha1",
    prefix: /^pbkdf2_sha1\$/,
    body: /^(\d+)\$([^$]+)\$([A-Za-z0-9+/]{27}=)$/,
    read: readDjangoPbkdf2('sha1'),
  },
  {
    name: "Django's scrypt",
    prefix: /^scrypt\$/,
    body: /^(\d+)\$([^$]+)\$(\d+)\$(\d+)\$([A-Za-z0-9+/]{86}==)$/,
    read: (N, salt, r, p, digest) =>
      scryptHash(Number(N), Number(r), Number(p), { salt: Buffer.from(salt), digest: base64(digest) }),
  },
  {
    name: "Spring's {pbkdf2}",
    prefix: /^\{pbkdf2\}/,
    body: /^([0-9a-f]{80}|[0-9a-f]{96})$/i,
    read: readSpringPbkdf2,
  },
  {
    name: "Spring's {pbkdf2@SpringSecurity_v5_8}",
    prefix: /^\{pbkdf2@SpringSecurity_v5_8\}/,
    body: /^([0-9a-f]{96})$/i,
    read: readSpringPbkdf2,
  },
  {
    name: "Spring's {scrypt}",
    prefix: /^\{scrypt(@SpringSecurity_v5_8)?\}/,
    body: new RegExp(`^\\$([0-9a-f]{5,6})\\$${PADDED_BASE64}\\$${PADDED_BASE64}$`),
    read: readSpringScrypt,
  },
  {
    name: "Apache's MD5 (apr1)",
    prefix: /^\$apr1\$/,
    body: /^([!-#%-~]{1,8})\$([./A-Za-z0-9]{22})$/,
    read: apr1Hash,
  },
  { name: 'ASP.NET Identity V3', prefix: /^(?=AQAAAA)/, body: /^([A-Za-z0-9+/]{60,}={0,2})$/, read: readAspNetV3 },
  {
    name: 'ASP.NET Identity V2',
    // The byte 0, 16 bytes of salt and 32 of digest.
    prefix: /^(?=A[A-P][A-Za-z0-9+/]{64}==$)/,
    body: /^(.+)$/,
    read: (text) => pbkdf2Hash('sha1', 1000, split(base64(text).subarray(1), 16)),
  },
];

export function formatNameOf(text: string): string | undefined {
  return FORMATS.find(({ prefix }) => prefix.test(text))?.name;
}

/** Undefined if the text has no known format, is damaged, or would cost too much to check. */
export function readHash(text: string): ParsedHash | undefined {
  const format = text.length <= MAX_HASH_LENGTH ? FORMATS.find(({ prefix }) => prefix.test(text)) : undefined;
  const groups = format?.body.exec(text.replace(format.prefix, ''))?.slice(1);
  return groups && format?.read(...groups);
}
