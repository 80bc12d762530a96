import java.io.File;
import java.nio.ByteBuffer;
import java.security.KeyStore;
import java.security.Provider;
import java.security.Security;
import javax.net.ssl.KeyManagerFactory;
import javax.net.ssl.SSLContext;
import javax.net.ssl.SSLEngine;
import javax.net.ssl.TrustManagerFactory;

/**
 * A TLS 1.2 connection whose client has its key schedule on the token, and whose server has the
 * JDK's own. Arguments: configuration, PIN, the server's PKCS #12 file, its password, cipher suite.
 */
public class SunPkcs11Tls {
    public static void main(String[] arguments) throws Exception {
        // SunPKCS11 has no generator for the extended master secret.
        System.setProperty("jdk.tls.useExtendedMasterSecret", "false");
        Security.setProperty("jdk.tls.disabledAlgorithms", "");
        Provider token = Security.getProvider("SunPKCS11").configure(arguments[0]);
        KeyStore.getInstance("PKCS11", token).load(null, arguments[1].toCharArray());
        SSLContext context = context(new File(arguments[2]), arguments[3].toCharArray());
        SSLEngine client = engine(context, true, arguments[4]);
        SSLEngine server = engine(context, false, arguments[4]);

        ByteBuffer ping = ByteBuffer.wrap("ping".getBytes()), atServer = buffer();
        ByteBuffer pong = ByteBuffer.wrap("pong".getBytes()), atClient = buffer();
        ByteBuffer up = buffer(), down = buffer();
        for (int turn = 0; turn < 30; turn++) {
            Security.insertProviderAt(token, 1);
            step(client, ping, up, down, atClient);
            Security.removeProvider(token.getName());
            step(server, pong, down, up, atServer);
        }
        System.out.println(text(atServer) + " " + text(atClient) + " over "
            + client.getSession().getProtocol() + " " + client.getSession().getCipherSuite());
    }

    static SSLContext context(File file, char[] password) throws Exception {
        KeyStore store = KeyStore.getInstance(file, password);
        KeyManagerFactory keys = KeyManagerFactory.getInstance("SunX509");
        keys.init(store, password);
        TrustManagerFactory trust = TrustManagerFactory.getInstance("SunX509");
        trust.init(store);
        SSLContext context = SSLContext.getInstance("TLSv1.2");
        context.init(keys.getKeyManagers(), trust.getTrustManagers(), null);
        return context;
    }

    static SSLEngine engine(SSLContext context, boolean isClient, String suite) {
        SSLEngine engine = context.createSSLEngine();
        engine.setUseClientMode(isClient);
        engine.setEnabledProtocols(new String[] {"TLSv1.2"});
        engine.setEnabledCipherSuites(new String[] {suite});
        return engine;
    }

    static void step(SSLEngine engine, ByteBuffer text, ByteBuffer out, ByteBuffer in, ByteBuffer read)
            throws Exception {
        engine.wrap(text, out);
        engine.unwrap(in.flip(), read);
        in.compact();
        for (Runnable task; (task = engine.getDelegatedTask()) != null; ) {
            task.run();
        }
    }

    static ByteBuffer buffer() {
        return ByteBuffer.allocate(1 << 16);
    }

    static String text(ByteBuffer buffer) {
        return new String(buffer.array(), 0, buffer.position());
    }
}
