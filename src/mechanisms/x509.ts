import { X509Certificate } from 'node:crypto';
import * as z from 'zod';
import { ABSENT, rejected } from '../contracts/attempt.js';
import { headerSource } from '../contracts/credential-sources.js';
import type { MechanismType } from '../contracts/mechanism.js';
import {
  addressRange,
  headerName,
  oneOrManyNonEmpty,
  parseCertificate,
  strictObject,
  text,
  withCheck,
} from '../policy/schema/builders.js';
import { parsePem } from '../policy/values.js';
import { ParseError } from '../util/parse-error.js';
import { quoted } from './shared/challenges.js';
import { kind } from './shared/common-keys.js';
import { createPeerCheck, createPreAuthenticator } from './shared/pre-authenticated.js';

const schema = withCheck(
  strictObject({
    type: z.literal('x509'),
    ca: withCheck(z.string(), parseIssuers),
    name: z.enum(['cn', 'subject', 'email', 'dns', 'uri']).optional(),
    from: strictObject({ header: headerName }).optional(),
    trustedSources: oneOrManyNonEmpty(addressRange).optional(),
    directories: oneOrManyNonEmpty(text).optional(),
    kind,
  }),
  ({ from, trustedSources }) => {
    if ((from === undefined) !== (trustedSources === undefined))
      throw new ParseError(
        'A certificate is public, so in a header it proves something only from the proxy that checked it.',
        'Give `from` and `trustedSources` together, or neither.',
      );
  },
);

type X509Config = z.output<typeof schema>;

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----/g;
const CLIENT_AUTH_OID = '1.3.6.1.5.5.7.3.2';
// One entry of `subjectAltName`. Node quotes a value as JSON when it could be mistaken for several entries.
const ALTERNATIVE_NAME = /(?:^|, )(\w+):(?:("(?:[^"\\]|\\.)*")|([^,"]*))/g;

/** Every certificate in `ca`. One that is damaged is an error, and one that is commented out is skipped. */
function parseIssuers(ca: string): X509Certificate[] {
  const blocks = parsePem(ca).match(/^-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/gm);
  return (blocks ?? [ca]).map(parseCertificate);
}

/**
 * Parses PEM or base64 DER, possibly percent-encoded, as nginx, Caddy, HAProxy and RFC 9440 send it. A string result is
 * the reason for rejection.
 */
function parseCertificateHeader(value: string): X509Certificate | string {
  try {
    const text = decodeURIComponent(value);
    const [first, second] = text.matchAll(PEM_CERTIFICATE);
    if (second || text.includes(',')) return 'the header holds more than one certificate';
    return new X509Certificate(Buffer.from(first?.[1] ?? text, 'base64'));
  } catch {
    return 'the header holds no certificate in PEM or base64';
  }
}

function rejectionReason(clientCertificate: X509Certificate, issuers: readonly X509Certificate[]): string | undefined {
  const isValid = ({ validFrom, validTo }: X509Certificate): boolean =>
    Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo);
  if (!isValid(clientCertificate)) return 'the certificate has expired, or is not valid yet';
  if (clientCertificate.keyUsage?.includes(CLIENT_AUTH_OID) === false)
    return 'the certificate is not for client authentication';
  const hasTrustedIssuer = issuers.some(
    (issuer) => isValid(issuer) && clientCertificate.checkIssued(issuer) && clientCertificate.verify(issuer.publicKey),
  );
  return hasTrustedIssuer
    ? undefined
    : 'no valid certificate in `ca` has issued it; list the issuing authority itself there';
}

const subjectOf = ({ subject = '' }: X509Certificate): string => subject.split('\n').reverse().join(',');

function nameOf(clientCertificate: X509Certificate, part: X509Config['name'] = 'cn'): unknown {
  if (part === 'subject') return subjectOf(clientCertificate);
  if (part === 'cn') return clientCertificate.toLegacyObject().subject?.CN;
  const [, , json, plain] =
    [...(clientCertificate.subjectAltName ?? '').matchAll(ALTERNATIVE_NAME)].find(
      ([, type]) => type?.toLowerCase() === part,
    ) ?? [];
  return json === undefined ? plain : JSON.parse(json);
}

/** Authenticates by a client certificate, from the TLS connection or from a trusted proxy's header. */
export const x509 = {
  schema,
  describe: ({ from, kind }, name) => ({
    credentialSources: from ? [headerSource(from.header)] : [],
    ambient: true,
    trustsPeer: true,
    kind,
    challenge: () => `Certificate realm=${quoted(name)}`,
  }),
  async start(config, context) {
    const issuers = parseIssuers(config.ca);
    const [untrustedPeerReason, accept] = [
      createPeerCheck(config.trustedSources),
      await createPreAuthenticator(config.directories, context),
    ];
    return (value, _request, { request, input }) => {
      const clientCertificate = config.from
        ? value && (untrustedPeerReason(request) ?? parseCertificateHeader(value))
        : input.certificate?.();
      if (!clientCertificate) return ABSENT;
      if (typeof clientCertificate === 'string')
        return rejected(config.from ? clientCertificate : `TLS has not verified the certificate: ${clientCertificate}`);
      const [reason, name] = [rejectionReason(clientCertificate, issuers), nameOf(clientCertificate, config.name)];
      if (reason) return rejected(reason);
      if (typeof name !== 'string' || !/^\P{Cc}+$/u.test(name))
        return rejected(`the certificate has no single ${config.name ?? 'cn'}; see \`name\``);
      return accept({
        name,
        claims: {
          subject: subjectOf(clientCertificate),
          serial: clientCertificate.serialNumber,
          fingerprint: clientCertificate.fingerprint256,
        },
      });
    };
  },
} satisfies MechanismType<X509Config>;
