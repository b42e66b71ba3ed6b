"""The words that people use for the types of provider."""

from tbabm.inputs.files.sheets import spellings

UNKNOWN = "private_unknown"
#: The types that need no declaring, with their sectors.
USUAL_TYPES = {"public": "public", "fq": "private", "ltfq": "private", "chemist": "private"}
#: As a reader who is no modeller knows them.
DESCRIPTIONS = {
    "public": "public clinics",
    "fq": "qualified doctors",
    "ltfq": "informal providers",
    "chemist": "chemists",
}


PROVIDERS = spellings(
    {
        "public": "government, govt, gov, public sector, public clinic, public hospital, "
        "government hospital, government clinic, govt hospital, dots, rntcp, ntep, phc, "
        "सरकारी, सरकारी अस्पताल, सार्वजनिक",
        "fq": "fully qualified, formally qualified, qualified, qualified doctor, private qualified, "
        "fully qualified provider, mbbs, योग्य, योग्य डॉक्टर, योग्य चिकित्सक, पूर्ण योग्य",
        "ltfq": "less than fully qualified, less than fully qualified provider, informal, "
        "informal provider, unqualified, झोलाछाप, झोला छाप, अनौपचारिक, अयोग्य, कम योग्य",
        "chemist": "chemists, pharmacy, pharmacist, drug store, drugstore, medical store, "
        "केमिस्ट, दवाई की दुकान, दवा की दुकान, दवा दुकान, फार्मेसी, मेडिकल स्टोर",
        UNKNOWN: "unknown private, private qualification unknown, निजी अज्ञात, अज्ञात निजी",
    }
)
