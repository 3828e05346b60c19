// A Spring application with many files, of which few bear on its rules.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const POM = `<project>
  <parent>
    <groupId>org.springframework.boot</groupId><artifactId>spring-boot-starter-parent</artifactId><version>3.4.0</version>
  </parent>
  <artifactId>shop</artifactId>
  <dependencies>
    <dependency><groupId>org.springframework.boot</groupId><artifactId>spring-boot-starter-web</artifactId></dependency>
    <dependency><groupId>org.springframework.boot</groupId><artifactId>spring-boot-starter-security</artifactId></dependency>
  </dependencies>
</project>`;
const RULES = 100;

function service(n) {
  const methods = Array.from(
    { length: 20 },
    (_, m) =>
      `  public List<String> find${m}(String name) {\n    return items.stream().filter(name::equals).limit(${m}).toList();\n  }`,
  );
  return `package shop.part${n % 100};

import java.util.List;
import org.springframework.stereotype.Service;

@Service
public class Service${n} {
  public static final String PATH = "/part${n}";
  private final List<String> items = List.of();
${methods.join('\n')}
}`;
}

/** Each rule takes its pattern from another file. The last but one never applies. */
function configuration() {
  const rules = Array.from(
    { length: RULES },
    (_, n) => `      .requestMatchers(shop.part${n}.Service${n}.PATH + "/**").hasRole("R${n}")`,
  );
  return `package shop;

import org.springframework.context.annotation.*;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.web.SecurityFilterChain;

@Configuration
class SecurityConfig {
  @Bean
  SecurityFilterChain web(HttpSecurity http) throws Exception {
    return http.authorizeHttpRequests(requests -> requests
${rules.join('\n')}
      .requestMatchers("/part0/export").denyAll()
      .anyRequest().authenticated()).build();
  }
}`;
}

export function writeSpringTree(root, files) {
  const write = (name, text) => {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  };
  write('pom.xml', POM);
  write('src/main/java/shop/SecurityConfig.java', configuration());
  for (let n = 0; n < files - 2; n++) write(`src/main/java/shop/part${n % 100}/Service${n}.java`, service(n));
  return root;
}
