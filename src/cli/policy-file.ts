import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { loadOffline } from '../gate/load.js';
import type { Policy } from '../gate/policy.js';
import { PolicyError } from '../policy/findings.js';

function hasJavaBuild(folder: string): boolean {
  const names = ['pom.xml', 'build.gradle', 'build.gradle.kts', 'settings.gradle', 'settings.gradle.kts'];
  return names.some((name) => existsSync(join(folder, name)));
}

/** What a user with a Spring application probably meant, if the file is missing or is the application's folder. */
function springAdvice(file: string, springFolder: string | undefined): string | undefined {
  const isDefaultMissing = file === 'gatechain.yaml' && !existsSync(file);
  if (springFolder !== undefined)
    return isDefaultMissing
      ? `Put the \`tests\` and \`invariants\` in a file, and name it: gatechain test --spring ${springFolder} access.yaml`
      : undefined;
  if (hasJavaBuild(file)) return 'It has a Maven or Gradle build. To read its Spring Security rules, use --spring.';
  return isDefaultMissing && hasJavaBuild('.')
    ? 'This folder has a Maven or Gradle build. To read its Spring Security rules, add `--spring .` to the command.'
    : undefined;
}

/** `loadOffline` for the commands that have `--spring`. With `springFolder`, the file holds that application's tests. */
export function loadPolicyFile(file: string, springFolder?: string): Promise<Policy> {
  return loadOffline(file).catch((error: unknown) => {
    const fix = springAdvice(file, springFolder);
    if (fix === undefined || !(error instanceof PolicyError)) throw error;
    throw new PolicyError(error.findings.map((finding) => ({ ...finding, fix })));
  });
}
