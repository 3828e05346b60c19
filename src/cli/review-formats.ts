import { relative, sep } from 'node:path';
import type { Finding } from '../policy/findings.js';
import { VERSION } from './version.js';

/** A finding's file and line. The path is relative to the working directory, which should be the repository's root. */
function locationOf({ source }: Finding, policyFile: string): { file: string; line: number } {
  const [, name = policyFile, line = '1'] = /^(.*):(\d+)$/s.exec(source ?? '') ?? [];
  return { file: relative('.', name).split(sep).join('/'), line: Number(line) };
}

function textOf({ source, key, message, fix }: Finding): string {
  // A finding without a line number is located by its key.
  return `${/:\d+$/.test(source ?? '') || key === null ? '' : `At ${key}: `}${message}\n${fix}`;
}

function levelOf({ severity }: Finding): 'error' | 'warning' {
  return severity === 'error' ? 'error' : 'warning';
}

/** Workflow commands, which GitHub Actions shows as annotations. */
export function toGitHubCommands(findings: readonly Finding[], policyFile: string): string {
  const escapeData = (text: string): string => text.replace(/[%\r\n]/g, encodeURIComponent);
  const escapeProperty = (text: string): string => text.replace(/[%\r\n:,]/g, encodeURIComponent);
  return findings
    .map((finding) => {
      const { file, line } = locationOf(finding, policyFile);
      return `::${levelOf(finding)} file=${escapeProperty(file)},line=${line},title=${finding.code}::${escapeData(textOf(finding))}\n`;
    })
    .join('');
}

/** SARIF 2.1.0, for code scanning. */
export function toSarif(findings: readonly Finding[], policyFile: string): object {
  const codes = [...new Set(findings.map(({ code }) => code))];
  const results = findings.map((finding) => {
    const { file, line } = locationOf(finding, policyFile);
    const artifactLocation = { uri: file.split('/').map(encodeURIComponent).join('/') };
    return {
      ruleId: finding.code,
      ruleIndex: codes.indexOf(finding.code),
      level: levelOf(finding),
      message: { text: textOf(finding) },
      locations: [{ physicalLocation: { artifactLocation, region: { startLine: line } } }],
    };
  });
  const rules = codes.map((id) => ({ id, shortDescription: { text: id.replaceAll('-', ' ') } }));
  return {
    $schema: 'https://json.schemastore.org/sarif-2.1.0.json',
    version: '2.1.0',
    runs: [{ tool: { driver: { name: 'gatechain', version: VERSION, rules } }, results }],
  };
}
