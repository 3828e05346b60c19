import type { MechanismContext, MechanismType, RunningMechanism } from '../../contracts/mechanism.js';
import { describeSignOn } from '../sign-on/schema.js';
import { type Oauth2Config, type OauthConfig, type OidcConfig, oauth2Schema, oidcSchema } from './schema.js';

async function start(config: OauthConfig, context: MechanismContext): Promise<RunningMechanism> {
  const [{ startSignOn }, { codeFlow }] = await Promise.all([import('../sign-on/flow.js'), import('./code-flow.js')]);
  return startSignOn(config, context, (mechanism) => codeFlow(config, mechanism));
}

export const oidc = { schema: oidcSchema, describe: describeSignOn, start } satisfies MechanismType<OidcConfig>;
export const oauth2 = { schema: oauth2Schema, describe: describeSignOn, start } satisfies MechanismType<Oauth2Config>;
