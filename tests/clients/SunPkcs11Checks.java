import java.security.KeyPair;
import java.security.KeyPairGenerator;
import java.security.KeyStore;
import java.security.MessageDigest;
import java.security.Provider;
import java.security.Security;
import java.security.Signature;
import java.util.Arrays;
import javax.crypto.AEADBadTagException;
import javax.crypto.Cipher;
import javax.crypto.KeyGenerator;
import javax.crypto.Mac;
import javax.crypto.SecretKey;
import javax.crypto.spec.GCMParameterSpec;
import javax.crypto.spec.IvParameterSpec;
import javax.crypto.spec.SecretKeySpec;

/** Compares SunPKCS11 on the token with the JDK's own providers. Arguments: configuration, PIN. */
public class SunPkcs11Checks {
    static final byte[] TEXT = "Some text to work on. ".repeat(50).getBytes();
    static final SecretKey AES_KEY = new SecretKeySpec(Arrays.copyOf(TEXT, 32), "AES");
    static Provider token;

    public static void main(String[] arguments) throws Exception {
        token = Security.getProvider("SunPKCS11").configure(arguments[0]);
        KeyStore store = KeyStore.getInstance("PKCS11", token);
        store.load(null, arguments[1].toCharArray());
        gcm();
        cbc();
        hmac();
        cloneDigest("SHA-256");
        cloneDigest("SHA-512");
        sign("RSA", 2048, "SHA256withRSA");
        sign("EC", 384, "SHA384withECDSA");
        storeSecretKey(store);
        System.out.println("all checks passed");
    }

    static void gcm() throws Exception {
        Cipher ours = Cipher.getInstance("AES/GCM/NoPadding", token);
        Cipher theirs = Cipher.getInstance("AES/GCM/NoPadding", "SunJCE");
        GCMParameterSpec parameters = new GCMParameterSpec(128, new byte[12]);
        for (Cipher cipher : new Cipher[] {ours, theirs}) {
            cipher.init(Cipher.ENCRYPT_MODE, AES_KEY, parameters);
            cipher.updateAAD(TEXT, 0, 20);
        }
        byte[] sealed = theirs.doFinal(TEXT);
        same(ours.doFinal(TEXT), sealed);

        ours.init(Cipher.DECRYPT_MODE, AES_KEY, parameters);
        ours.updateAAD(TEXT, 0, 20);
        same(ours.doFinal(sealed), TEXT);

        ours.init(Cipher.DECRYPT_MODE, AES_KEY, parameters);
        try {
            ours.doFinal(sealed);
            throw new AssertionError("decrypted without the associated data");
        } catch (AEADBadTagException expected) {
            // Applications tell forgery from failure by this type.
        }
    }

    static void cbc() throws Exception {
        Cipher ours = Cipher.getInstance("AES/CBC/PKCS5Padding", token);
        Cipher theirs = Cipher.getInstance("AES/CBC/PKCS5Padding", "SunJCE");
        IvParameterSpec iv = new IvParameterSpec(new byte[16]);
        ours.init(Cipher.ENCRYPT_MODE, AES_KEY, iv);
        theirs.init(Cipher.ENCRYPT_MODE, AES_KEY, iv);
        byte[] sealed = theirs.doFinal(TEXT);
        same(ours.doFinal(TEXT), sealed);
        // Starting again in mid-operation makes the provider cancel.
        ours.update(TEXT, 0, 21);
        ours.init(Cipher.DECRYPT_MODE, AES_KEY, iv);
        same(ours.doFinal(sealed), TEXT);
    }

    static void hmac() throws Exception {
        Mac ours = Mac.getInstance("HmacSHA256", token);
        Mac theirs = Mac.getInstance("HmacSHA256", "SunJCE");
        SecretKey key = new SecretKeySpec(TEXT, 0, 32, "HmacSHA256");
        ours.init(key);
        theirs.init(key);
        same(ours.doFinal(TEXT), theirs.doFinal(TEXT));
    }

    static void cloneDigest(String algorithm) throws Exception {
        MessageDigest ours = MessageDigest.getInstance(algorithm, token);
        ours.update(TEXT, 0, 1001);
        MessageDigest copy = (MessageDigest) ours.clone();
        copy.update(TEXT, 1001, TEXT.length - 1001);
        MessageDigest theirs = MessageDigest.getInstance(algorithm, "SUN");
        same(copy.digest(), theirs.digest(TEXT));
        same(ours.digest(), theirs.digest(Arrays.copyOf(TEXT, 1001)));
    }

    static void sign(String keyType, int bits, String algorithm) throws Exception {
        KeyPairGenerator generator = KeyPairGenerator.getInstance(keyType, token);
        generator.initialize(bits);
        KeyPair pair = generator.generateKeyPair();
        Signature ours = Signature.getInstance(algorithm, token);
        ours.initSign(pair.getPrivate());
        ours.update(TEXT);
        Signature theirs = Signature.getInstance(algorithm);
        theirs.initVerify(pair.getPublic());
        theirs.update(TEXT);
        if (!theirs.verify(ours.sign())) {
            throw new AssertionError(algorithm + " does not verify");
        }
    }

    static void storeSecretKey(KeyStore store) throws Exception {
        SecretKey key = KeyGenerator.getInstance("AES", token).generateKey();
        store.setEntry("secret", new KeyStore.SecretKeyEntry(key), null);
        Cipher cipher = Cipher.getInstance("AES/ECB/PKCS5Padding", token);
        cipher.init(Cipher.ENCRYPT_MODE, key);
        byte[] sealed = cipher.doFinal(TEXT);
        cipher.init(Cipher.DECRYPT_MODE, store.getKey("secret", null));
        same(cipher.doFinal(sealed), TEXT);
    }

    static void same(byte[] actual, byte[] expected) {
        if (!Arrays.equals(actual, expected)) {
            throw new AssertionError("the token's result differs");
        }
    }
}
