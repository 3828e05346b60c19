import * as z from 'zod';
import type { MechanismTraits } from '../../contracts/mechanism.js';
import { KeyParseError } from '../../policy/schema/builders.js';
import { isRecord } from '../../util/is-record.js';
import { toArray } from '../../util/one-or-many.js';
import { PROVIDERS, type ProviderName, type ProviderRow, PUBLIC_HOSTS, REPLACED_KEYS } from './provider-table.js';
import { admitsAnyTenant, hasIssuerTemplate } from './tenants.js';

type Config = Readonly<Record<string, unknown>>;

/** The `provider` policy key. */
export const provider = z.enum(Object.keys(PROVIDERS) as [ProviderName, ...ProviderName[]]).optional();

/** The values for which `<name>` stands in a row. */
const VARIABLES: Readonly<Record<string, (config: Config) => readonly unknown[]>> = {
  issuer: ({ issuer }) => toArray(issuer).map((text) => String(text).replace(/\/$/, '')),
  audience: ({ audience }) => toArray(audience),
  clientId: ({ clientId }) => toArray(clientId),
  albKeys({ signer }) {
    const [, partition, , region] = String(toArray(signer)[0]).split(':');
    if (region === undefined) return [];
    if (partition === 'aws-us-gov') return [`https://s3-${region}.amazonaws.com/aws-elb-public-keys-prod-${region}`];
    return [`https://public-keys.auth.elb.${region}.amazonaws.com${partition === 'aws-cn' ? '.cn' : ''}`];
  },
};

function rowOf({ provider: name, type }: Config): Config | undefined {
  const row: ProviderRow | undefined = PROVIDERS[name as ProviderName];
  return row?.[type as keyof ProviderRow];
}

/** A text in a list is repeated for each value of its variable. A single one takes the first. */
function fillIn(value: unknown, config: Config): unknown {
  const expand = (item: unknown): readonly unknown[] => {
    const [marker, name = ''] = (typeof item === 'string' && /<(\w+)>/.exec(item)) || [];
    if (marker === undefined) return [item];
    return (VARIABLES[name]?.(config) ?? []).map((text) => String(item).replace(marker, () => String(text)));
  };
  return Array.isArray(value) ? value.flatMap(expand) : expand(value)[0];
}

/** The keys that the mechanism's provider sets, and that the policy has not set itself, by dotted name. */
function providedKeys(config: Config): [path: [string, string?], value: unknown][] {
  const replaced = Object.keys(config).flatMap((key) => REPLACED_KEYS[key] ?? []);
  return Object.entries(rowOf(config) ?? {})
    .flatMap(([key, value]): [[string, string?], unknown][] => {
      const own = config[key];
      // These two are merged entry by entry, so that naming the user differently does not drop the roles.
      if ((key === 'claims' || key === 'require') && isRecord(value))
        return Object.entries(value).flatMap(([inner, innerValue]): [[string, string], unknown][] =>
          isRecord(own) && own[inner] !== undefined ? [] : [[[key, inner], fillIn(innerValue, config)]],
        );
      return key in config || replaced.includes(key) ? [] : [[[key], fillIn(value, config)]];
    })
    .filter(([, value]) => value !== undefined);
}

/** The mechanism's settings with those of its provider. Without a provider, the same object. */
export function withProvider<Given extends object>(config: Given): Given {
  const provided = providedKeys(config as Config);
  if (provided.length === 0) return config;
  const merged: Record<string, unknown> = { ...(config as Config) };
  for (const [[key, inner], value] of provided)
    merged[key] = inner === undefined ? value : { ...(merged[key] as object | undefined), [inner]: value };
  return merged as Given;
}

export function checkProvider(config: Config): void {
  const row: ProviderRow | undefined = PROVIDERS[config.provider as ProviderName];
  if (row === undefined || rowOf(config)) return;
  throw new KeyParseError(
    'provider',
    `${config.provider} does not work with type ${config.type}.`,
    `Use type ${Object.keys(row).join(' or ')}.`,
  );
}

/** What `explain` and `check` need to know of the provider. `config` is the mechanism as the policy gives it. */
export function providerTraits(
  config: Config,
): Pick<MechanismTraits, 'providerSettings' | 'isOpenToAnyone' | 'lacksTenants'> {
  const { issuer, authorizeUrl, tenants } = withProvider(config);
  const hosts = [...toArray(issuer), ...toArray(authorizeUrl)].map((url) =>
    String(url).replace(/^https:\/\/|\/.*/g, ''),
  );
  // GitHub and GitLab can also be run by a company, at an address of its own.
  const isPublic =
    config.provider === 'google' ||
    config.provider === 'apple' ||
    hosts.some((host) => PUBLIC_HOSTS.has(host)) ||
    admitsAnyTenant(issuer, tenants);
  const settings = providedKeys(config).map(([path, value]) => `${path.join('.')}: ${JSON.stringify(value)}`);
  return {
    isOpenToAnyone: isPublic && config.require === undefined,
    lacksTenants:
      config.type !== 'oauth2' && tenants === undefined && hasIssuerTemplate({ issuer: toArray(issuer).map(String) }),
    providerSettings: settings.length > 0 ? `provider ${config.provider} sets ${settings.join(', ')}` : undefined,
  };
}
